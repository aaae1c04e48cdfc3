/** A screen that redraws itself until q or Ctrl-C. */

import { DaemonUnreachable, sleep } from "./client/client.ts";
import { leaveOnQ } from "./terminal/keys.ts";
import { styled, terminalSize, write } from "./terminal/output.ts";

const [HOME, CLEAR_LINE_END, CLEAR_BELOW] = ["\x1b[H", "\x1b[K", "\x1b[J"];
const [NO_WRAP, WRAP] = ["\x1b[?7l", "\x1b[?7h"];

/** In a pipe, each frame is simply printed after the last. */
export async function watch(intervalSecs: number, draw: () => Promise<string>): Promise<never> {
  const keys = terminalSize() && leaveOnQ() ? "q or Ctrl-C" : "Ctrl-C";
  while (true) {
    const body = await draw().catch((error) => {
      if (error instanceof DaemonUnreachable) return `${error.message}\n`;
      throw error;
    });
    const size = terminalSize();
    if (size) {
      const title = `Every ${intervalSecs} s, at ${
        new Date().toTimeString().slice(0, 8)
      }. ${keys} ends.`;
      const lines = [styled(title, "dim"), "", ...body.trimEnd().split("\n")];
      const room = Math.max(3, size.rows - 1);
      if (lines.length > room) {
        lines.splice(room - 1, Infinity, `… ${lines.length - room + 1} more lines`);
      }
      write(
        NO_WRAP + HOME + lines.map((line) => `${CLEAR_LINE_END}${line}\n`).join("") + CLEAR_BELOW +
          WRAP,
      );
    } else {
      write(`${body}\n`);
    }
    await sleep(intervalSecs * 1000);
  }
}
