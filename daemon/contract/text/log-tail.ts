const BLOCK = 64 * 1024;

/** Where a file's last lines start, found from its end, and at most `maxBytes` before that. */
export function startOfLastLines(
  file: Deno.FsFile,
  size: number,
  lines: number,
  maxBytes = Infinity,
): number {
  const earliest = Math.max(0, size - maxBytes);
  const block = new Uint8Array(BLOCK);
  let found = 0;
  // The file's last byte may end the last line, and starts none.
  for (let end = size - 1; end > earliest; end -= BLOCK) {
    const start = Math.max(earliest, end - BLOCK);
    file.seekSync(start, Deno.SeekMode.Start);
    let at = file.readSync(block.subarray(0, end - start)) ?? 0;
    while (at > 0 && (at = block.lastIndexOf(0x0a, at - 1)) >= 0) {
      if (++found === lines) return start + at + 1;
    }
  }
  return earliest;
}
