function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((row[j] ?? 0) + (a[i] === b[j] ? 0 : 1), (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

function nearest(word: string, known: Iterable<string>): string | undefined {
  const typed = word.slice(0, 100).toLowerCase();
  const scored = Array.from(known, (candidate) => ({
    candidate,
    distance: editDistance(typed, candidate.toLowerCase()),
  }));
  return scored.sort((a, b) => a.distance - b.distance)[0]?.candidate;
}

/** The known word that a mistyped one stands for, unless all are too far off. Case, `_` and `-` make no difference. */
export function near(word: string, known: Iterable<string>): string | undefined {
  const plain = (text: string): string => text.slice(0, 100).normalize("NFKC").toLowerCase().replace(/[_-]/g, "");
  const sorted = (text: string): string => [...text].sort().join("");
  const typed = plain(word);
  const close = Array.from(known).filter((candidate) => {
    const meant = plain(candidate);
    // Two letters that have changed places are two edits, but one slip.
    const swaps = sorted(typed) === sorted(meant) ? 2 : 0;
    const allowed = Math.max(swaps, Math.min(2, Math.floor(Math.max(typed.length, meant.length) / 4)));
    return editDistance(typed, meant) <= allowed;
  });
  return nearest(typed, close);
}

/** Text from traffic, made safe for a terminal: control and direction characters are spelled out. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** An error's type or a result. Whatever does not look like one may be free text, which is never a reason. */
export function wordOf(value: unknown): string | undefined {
  return typeof value === "string" && /^[\w.$]{1,100}$/.test(value) ? value : undefined;
}

/** The pattern that only this text fits. */
export function literalPattern(text: string): string {
  return text.replaceAll("*", "\\*");
}

/**
 * A test for a pattern in which `*` stands for any text and `\*` for an asterisk. Any other backslash is itself. It
 * takes linear time, unlike a regular expression.
 */
export function wildcard(pattern: string): (text: string) => boolean {
  const [first = "", ...middle] = pattern.split(/(?<!\\)\*/).map((part) => part.replaceAll("\\*", "*"));
  const last = middle.pop();
  if (last === undefined) return (text) => text === first;
  return (text) => {
    if (!text.startsWith(first)) return false;
    let position = first.length;
    for (const part of middle) {
      position = text.indexOf(part, position);
      if (position < 0) return false;
      position += part.length;
    }
    return text.length - last.length >= position && text.endsWith(last);
  };
}
