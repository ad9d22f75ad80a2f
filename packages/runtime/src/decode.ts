/** The text of a file as editors save it: UTF-8 or UTF-16, with any line ends. What is neither becomes U+FFFD. */
export function decodeLoosely(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, "\n");
}

/** The same, but throws if the file is in another encoding. */
export function decodeText(bytes: Uint8Array): string {
  const text = decodeLoosely(bytes);
  try {
    new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw unreadable(text, "\ufffd");
  }
  if (text.includes("\0")) throw unreadable(text, "\0");
  return text;
}

// Without a byte-order mark, follow YAML: the first character is ASCII, so a zero byte beside it means UTF-16.
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return "utf-8";
}

function unreadable(text: string, character: string): Error {
  const line = text.slice(0, text.indexOf(character)).split("\n").length;
  return new Error(`line ${line} is neither UTF-8 nor UTF-16. Save the file as UTF-8.`);
}
