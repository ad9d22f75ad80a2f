import { messageOf } from "@outturn/model";
import { decodeText, readNamedFile } from "@outturn/runtime";
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from "yaml";
import type { Fault, Path } from "./layer.ts";

export interface ConfigFile {
  readonly tree: unknown;
  /** `outturn.yaml:14` for a key, or for the nearest parent that the file has. */
  locate(path: Path): string;
}

/** Stray characters from pasting and editors. The YAML parser's errors for them name the wrong line, or no cause. */
const SLIPS = [
  { pattern: /^ *\t\s*[^\s#]/, message: "the line is indented with a tab. Use spaces." },
  { pattern: /^```/, message: "this is a Markdown fence. Take the line out." },
  { pattern: /^[ -]*(\w+: *)?\u00a0/, message: "the line has a no-break space. Type a plain one.", always: true },
];

/** Reads a YAML file, or returns the faults that keep it from being read. */
export function readConfigFile(name: string): ConfigFile | Fault[] {
  const lines = new LineCounter();
  const at = (offset: number): string => `${name}:${lines.linePos(offset).line}`;
  try {
    // Pretty errors would quote the line, which may hold a secret.
    const options = { lineCounter: lines, prettyErrors: false, merge: true };
    const text = decodeText(readNamedFile(name));
    const document = parseDocument(text, options);
    const problems = [...document.errors, ...document.warnings];
    const slips = slipsIn(text, name, problems.length > 0);
    if (slips.length > 0) return slips;
    if (problems.length > 0) {
      return problems.map(({ pos, message, code }) => ({
        where: at(pos[0]),
        message:
          code === "MULTIPLE_DOCS" ? "a second YAML document starts here. Keep one." : withoutQuotedSource(message),
      }));
    }
    return { tree: document.toJS() ?? {}, locate: (path) => at(offsetOf(document, path)) };
  } catch (error) {
    const message = messageOf(error);
    return [{ where: name, message: error instanceof ReferenceError ? withoutQuotedSource(message) : message }];
  }
}

function slipsIn(text: string, name: string, unreadable: boolean): Fault[] {
  return text.split("\n").flatMap((line, index) => {
    const slip = SLIPS.find(({ pattern, always }) => (always || unreadable) && pattern.test(line));
    return slip ? { where: `${name}:${index + 1}`, message: slip.message } : [];
  });
}

function withoutQuotedSource(message: string): string {
  const cause = message.replace(/: .*/s, "");
  // A password that starts with a sign of YAML's own is the usual cause of these.
  const isSign = /^(Unresolved (tag|alias)|Could not resolve tag|Block scalar header|Plain value cannot start)/.test(
    cause,
  );
  return isSign ? `${cause}. Put a value that starts with a sign such as !, *, | or @ in quotes.` : cause;
}

function offsetOf(document: Document, path: Path): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of path) {
    const pair = isMap(node)
      ? node.items.find((item) => isScalar(item.key) && String(item.key.value) === key)
      : undefined;
    const item = isSeq(node) ? node.items[Number(key)] : undefined;
    const marker = pair?.key ?? item;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
    node = pair?.value ?? item;
  }
  return offset;
}
