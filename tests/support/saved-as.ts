/** One text, as different editors save it. */

export function savedAs(text) {
  const crlf = text.replaceAll("\n", "\r\n");
  const wide = () => Buffer.from(`\ufeff${crlf}`, "utf16le");
  return {
    plain: Buffer.from(text),
    crlf: Buffer.from(crlf),
    cr: Buffer.from(text.replaceAll("\n", "\r")),
    bom: Buffer.from(`\ufeff${text}`),
    utf16le: wide(),
    utf16be: wide().swap16(),
  };
}
