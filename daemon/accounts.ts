/** User accounts. They may come from LDAP, so the system is asked, and never /etc/passwd. */

import { runProgram } from "./programs.ts";

export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
  readonly shell: string;
}

export async function findAccount(nameOrUid: string | number): Promise<Account | undefined> {
  const result = await runProgram(["getent", "passwd", "--", String(nameOrUid)]);
  const [name, , uid, gid, , home, shell] = result.text.split("\n")[0].split(":");
  if (!result.ok || shell === undefined) return undefined;
  return { name, uid: Number(uid), gid: Number(gid), home, shell: shell || "/bin/sh" };
}

/** The account that the daemon runs under. In a container it may have no entry, and so no name. */
export async function ownAccount(): Promise<Account> {
  const [uid, gid] = [Deno.uid()!, Deno.gid()!];
  const found = await findAccount(uid);
  const home = Deno.env.get("HOME") ?? found?.home ?? "/";
  return { name: String(uid), shell: "/bin/sh", ...found, uid, gid, home };
}
