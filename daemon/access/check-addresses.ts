/** Whether a daemon could listen where its config says, once the running one has stopped. */

import type { Config } from "../contract/config/schema.ts";
import { hasErrno } from "../contract/errors.ts";
import { SocketFolder } from "../contract/paths.ts";
import { DEFAULT_HOST } from "../contract/wire.ts";
import { namesIn, readIfPresent } from "../os/files.ts";
import { fileOf } from "../os/processes.ts";
import { cannotListen, requireTokenFor } from "./listen.ts";
import { checkSocketFolder } from "./user-sockets.ts";

const LISTENING = "0A";

function listensOn(pid: number, port: number): boolean {
  const own = new Set(namesIn(`/proc/${pid}/fd`).map((fd) => fileOf(pid, fd)));
  const tables = ["tcp", "tcp6"].map((name) => readIfPresent(`/proc/net/${name}`));
  const lines = tables.flatMap((bytes) => new TextDecoder().decode(bytes).split("\n"));
  return lines.some((line) => {
    const fields = line.trim().split(/ +/);
    const [, address, , state] = fields;
    const inode = fields[9];
    if (state !== LISTENING || parseInt(address.split(":")[1], 16) !== port) return false;
    return own.has(`socket:[${inode}]`);
  });
}

interface Setting {
  readonly system: boolean;
  readonly token?: string;
  readonly oldPid: number;
}

export function checkAddresses(config: Config["daemon"], { system, token, oldPid }: Setting): void {
  const { host = DEFAULT_HOST, port } = config;
  requireTokenFor(host, token);
  if (system) checkSocketFolder(new SocketFolder(config.socket_dir));
  // A daemon does without the default port if it must.
  if (port === undefined) return;
  try {
    Deno.listen({ hostname: host === "localhost" ? "127.0.0.1" : host, port }).close();
  } catch (error) {
    if (hasErrno(error, ["EADDRINUSE"]) && listensOn(oldPid, port)) return;
    throw cannotListen(host, port, error);
  }
}
