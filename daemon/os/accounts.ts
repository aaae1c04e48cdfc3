/** User accounts. They may come from LDAP, so the system is asked, and never /etc/passwd. */

import { MachineError } from "../contract/errors.ts";
import { findProgram } from "../contract/search-path.ts";
import { type Program, type ProgramResult, runProgram, SYSTEM_PATH } from "./programs.ts";

export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
  readonly shell: string;
}

/** A change to an account or its groups counts after this long. */
const FRESH_MS = 10_000;

/** Exit codes of `getent` and `id` that mean "there is none". */
const NO_ENTRY = { getent: 2, id: 1 };

/** Throws where the system could not be asked, which says nothing about the account. */
async function ask(program: keyof typeof NO_ENTRY, ...args: string[]): Promise<ProgramResult> {
  const result = await runProgram([program, ...args]);
  if (result.ok || result.outcome === NO_ENTRY[program]) return result;
  throw new MachineError(
    `accounts cannot be looked up: ${result.complaint || `${program} failed`}`,
  );
}

async function findAccount(nameOrUid: string | number): Promise<Account | undefined> {
  // getent would take a name of digits, such as a student number, for a uid.
  const isNumericName = typeof nameOrUid === "string" && /^\d+$/.test(nameOrUid);
  const key = isNumericName
    ? (await ask("id", "-u", "--", nameOrUid)).text.trim()
    : String(nameOrUid);
  const result = await ask("getent", "passwd", "--", key);
  const [name, , uid, gid, , home, shell] = result.text.split("\n")[0].split(":");
  if (!result.ok || shell === undefined) return undefined;
  return { name, uid: Number(uid), gid: Number(gid), home, shell: shell || "/bin/sh" };
}

/** The account that the daemon runs under. In a container it may have no entry, and so no name. */
export async function ownAccount(): Promise<Account> {
  const [uid, gid] = [Deno.uid()!, Deno.gid()!];
  const found = findProgram("getent") ? await findAccount(uid) : undefined;
  const home = Deno.env.get("HOME") ?? found?.home ?? "/";
  return { name: String(uid), shell: "/bin/sh", ...found, uid, gid, home };
}

/** Look-ups, remembered for a while. Each is made once, however many ask at the same time. */
export class Accounts {
  readonly #answers = new Map<string, { at: number; answer: Promise<unknown> }>();

  find(nameOrUid: string | number): Promise<Account | undefined> {
    return this.#remembered(`${typeof nameOrUid} ${nameOrUid}`, () => findAccount(nameOrUid));
  }

  /** By its primary group, or as a listed member. */
  isInGroup({ name, gid }: Account, group: string): Promise<boolean> {
    return this.#remembered(`member ${name} ${group}`, async () => {
      const [entry, own] = await Promise.all([
        ask("getent", "group", "--", group),
        ask("id", "-G", "--", name),
      ]);
      return entry.ok &&
        [String(gid), ...own.text.trim().split(" ")].includes(entry.text.split(":")[2]);
    });
  }

  #remembered<T>(key: string, lookUp: () => Promise<T>): Promise<T> {
    for (const [old, { at }] of this.#answers) {
      if (performance.now() - at < FRESH_MS) break;
      this.#answers.delete(old);
    }
    if (!this.#answers.has(key)) {
      const answer = lookUp();
      this.#answers.set(key, { at: performance.now(), answer });
      answer.catch(() => this.#answers.delete(key));
    }
    return this.#answers.get(key)!.answer as Promise<T>;
  }
}

export function isOwn(account: Account): boolean {
  return account.uid === Deno.uid();
}

/**
 * The program, run under the account and with its groups. While the process is still root's, the
 * variables are only data under other names; `env` makes them real once it is the user's.
 */
export function asUser(account: Account, program: Program): Program {
  if (isOwn(account)) return program;
  const variables = Object.entries(program.env).map((entry, n) => [`E${n}`, entry.join("=")]);
  return {
    argv: [
      findProgram("setpriv", SYSTEM_PATH) ?? "setpriv",
      ...[`--reuid=${account.uid}`, `--regid=${account.gid}`, "--init-groups", "--"],
      ...[
        "/usr/bin/env",
        "-i",
        "-S",
        ["--", ...variables.map(([name]) => `\${${name}}`)].join(" "),
      ],
      ...program.argv,
    ],
    env: Object.fromEntries(variables),
  };
}

/** Gives a file that the daemon has made in its own folder to the account. */
export function handOver(path: string, account: Account): void {
  if (!isOwn(account)) Deno.chownSync(path, account.uid, account.gid);
}
