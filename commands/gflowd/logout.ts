/** What keeps systemd-logind from harming jobs when their owner logs out. */

import { ABSENT, unless } from "../../daemon/contract/errors.ts";
import { ASK_REMOVE_IPC } from "../../daemon/contract/units.ts";
import { print, warn } from "../shared/terminal/output.ts";
import { exists, type Unit } from "./unit.ts";

/** Of several such files, the last by name wins. */
export const LOGIND_FILE = "/etc/systemd/logind.conf.d/zz-gflow.conf";
export const LOGIND_TEXT: string = [
  "# Written by gflowd. Without it, a logout deletes the shared memory of the user's running jobs.",
  "[Login]",
  "RemoveIPC=no",
  "",
].join("\n");

/** Undefined if the program is missing or fails. */
async function outputOf(program: string, ...args: string[]): Promise<string | undefined> {
  const child = unless(
    ["ENOENT"],
    () =>
      new Deno.Command(program, { args, stdin: "null", stdout: "piped", stderr: "null" }).spawn(),
  );
  const output = await child?.output();
  return output?.success ? new TextDecoder().decode(output.stdout).trim() : undefined;
}

/** SIGHUP, because a restart can end desktop sessions, and only a recent logind has a reload. */
export async function reloadLogind(unit: Unit): Promise<void> {
  const pid = await unit.systemctl("show", "--value", "--property=MainPID", "systemd-logind");
  if (Number(pid) > 0) Deno.kill(Number(pid), "SIGHUP");
}

/** False without a logind, which is what would remove them. */
async function logoutRemovesIpc(): Promise<boolean> {
  const [program, ...args] = ASK_REMOVE_IPC;
  return await outputOf(program, ...args) === "b true";
}

export async function warnIfLogoutRemovesIpc(): Promise<void> {
  // logind may answer one question before it acts on the signal.
  if (!await logoutRemovesIpc() || !await logoutRemovesIpc()) return;
  warn(
    "RemoveIPC is still on, so a logout deletes the /dev/shm files of the user's jobs. " +
      "Find the file that sets it with: systemd-analyze cat-config systemd/logind.conf",
  );
}

/** Exists if it was gflow that turned lingering on. */
const lingerMark = (unit: Unit): string => `${unit.path}.linger`;

/** A user's units then run from boot on, and logind never takes the user for logged out. */
export async function enableLingering(unit: Unit): Promise<void> {
  const user = await outputOf("id", "-un") ?? String(Deno.uid());
  if (exists(`/var/lib/systemd/linger/${user}`)) return;
  if (await outputOf("loginctl", "--no-ask-password", "enable-linger", user) === undefined) {
    return warn(
      "Lingering is off, so the daemon and its jobs end when you log out. " +
        `Fix: sudo loginctl enable-linger ${user}`,
    );
  }
  Deno.writeTextFileSync(lingerMark(unit), "");
  print(`Turned lingering on for ${user}, so that the daemon and its jobs survive a logout.`);
}

export async function undoLingering(unit: Unit, { keep }: { keep: boolean }): Promise<void> {
  if (!unless(ABSENT, () => Deno.removeSync(lingerMark(unit)) ?? true)) return;
  const command = ["--no-ask-password", "disable-linger", String(Deno.uid())];
  const isOff = !keep && await outputOf("loginctl", ...command) !== undefined;
  print(
    isOff
      ? "Turned lingering off again."
      : "Lingering stays on. Once your jobs have ended, turn it off with: loginctl disable-linger",
  );
}
