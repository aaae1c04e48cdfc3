/** The key that leaves a live view. */

const EXIT_CODES = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 } as const;

/** In the background, as under `timeout`, touching the terminal would stop this process. */
function ownsKeyboard(): boolean {
  if (!Deno.stdin.isTerminal()) return false;
  const stat = Deno.readTextFileSync("/proc/self/stat");
  const [, , group, , , foregroundGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return group === foregroundGroup;
}

/** With `cbreak`, Ctrl-C and Ctrl-Z still send their signals. */
function takeSingleKeys(isOn: boolean): void {
  if (ownsKeyboard()) Deno.stdin.setRaw(isOn, { cbreak: true });
}

async function readKeys(): Promise<void> {
  for await (const bytes of Deno.stdin.readable) {
    // An escape sequence, such as that of F2, can end with the same letter.
    if (bytes[0] !== 0x1b && /q/i.test(new TextDecoder().decode(bytes))) Deno.exit(0);
  }
}

/** From now on, q ends the program. False if there is no keyboard to read. */
export function leaveOnQ(): boolean {
  if (!ownsKeyboard()) return false;
  takeSingleKeys(true);
  globalThis.addEventListener("unload", () => takeSingleKeys(false));
  for (const [signal, code] of Object.entries(EXIT_CODES)) {
    Deno.addSignalListener(signal as Deno.Signal, () => Deno.exit(code));
  }
  // After Ctrl-Z, the shell has put its own settings back.
  Deno.addSignalListener("SIGCONT", () => takeSingleKeys(true));
  // Reading fails once the terminal has gone.
  readKeys().catch(() => Deno.exit(EXIT_CODES.SIGHUP));
  return true;
}
