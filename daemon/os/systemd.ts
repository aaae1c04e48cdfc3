/** Telling systemd how the start went, if it is systemd that started the daemon. */

import { libc, O_CLOEXEC } from "./libc.ts";

const [AF_UNIX, SOCK_DGRAM] = [1, 2];

/** `state` is lines of `NAME=value`, as in sd_notify(3). */
export function notifySystemd(state: string): void {
  const path = Deno.env.get("NOTIFY_SOCKET");
  if (!path) return;
  const encoder = new TextEncoder();
  // A struct sockaddr_un. A leading @ stands for the NUL of an abstract address.
  const address = encoder.encode(`\0\0${path.replace(/^@/, "\0")}`);
  new DataView(address.buffer).setUint16(0, AF_UNIX, true);
  const message = encoder.encode(state);
  const socket = libc.socket(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0);
  libc.sendto(socket, message, BigInt(message.length), 0, address, address.length);
  libc.close(socket);
}
