/** Text files as people save them: with a byte-order mark, as UTF-16, with CRLF line ends. */

export interface DecodedText {
  /** With LF line ends and no byte-order mark. */
  readonly text: string;
  /**
   * The first line that is not UTF-8. Such a file is read as Windows-1252, which is only a guess:
   * nothing in a file says which code page it is in.
   */
  readonly guessedFromLine?: number;
}

function utf16Order(bytes: Uint8Array): "utf-16le" | "utf-16be" | undefined {
  const [a, b, c, d] = bytes;
  if ((a === 0xff && b === 0xfe) || (a > 0 && b === 0 && c > 0 && d === 0)) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || (a === 0 && b > 0 && c === 0 && d > 0)) return "utf-16be";
}

export function decodeText(bytes: Uint8Array): DecodedText {
  const decode = (encoding: string, fatal = false): string =>
    new TextDecoder(encoding, { fatal }).decode(bytes).replace(/\r\n?/g, "\n");
  const order = utf16Order(bytes);
  if (order) return { text: decode(order) };
  try {
    return { text: decode("utf-8", true) };
  } catch {
    const lines = decode("utf-8").split("\n");
    const guessedFromLine = lines.findIndex((line) => line.includes("\ufffd")) + 1;
    return { text: decode("windows-1252"), guessedFromLine };
  }
}

/** Text that cannot move a terminal's cursor, recolour it, or reorder what follows. */
export function printable(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  // deno-lint-ignore no-control-regex
  return text.replace(/[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, (char) => {
    const named = { "\n": "\\n", "\t": "\\t", "\r": "\\r" }[char];
    return named ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

export function commaList(text: string): string[] {
  return text.split(",").map((item) => item.trim()).filter(Boolean);
}
