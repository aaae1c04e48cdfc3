/** Which user is on the other end of a loopback TCP connection, as the kernel tells it. */

export interface Endpoint {
  readonly hostname: string;
  readonly port: number;
}

export function isLoopback(host: string): boolean {
  return /^(localhost|(::ffff:)?127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** Whether a connection from this address comes from this machine. */
export function isOwnAddress(address: string): boolean {
  const plain = address.replace(/^::ffff:|%.*$/g, "");
  return isLoopback(address) || Deno.networkInterfaces().some((each) => each.address === plain);
}

/** The ways in which /proc/net writes a loopback endpoint: words of four bytes, low byte first. */
function procForms({ hostname, port }: Endpoint): string[] {
  const hex = (n: number, width: number): string =>
    n.toString(16).toUpperCase().padStart(width, "0");
  const v4 = /\d+\.\d+\.\d+\.\d+$/.exec(hostname)?.[0].split(".").reverse()
    .map((part) => hex(Number(part), 2)).join("");
  const addresses = v4
    ? [v4, `0000000000000000FFFF0000${v4}`]
    : ["00000000000000000000000001000000"];
  return addresses.map((address) => `${address}:${hex(port, 4)}`);
}

const ESTABLISHED = "01";

/**
 * The uid that owns the client's end, from the text of /proc/net/tcp or tcp6. A socket that its
 * client has closed shows uid 0 there, so only an established one with an inode counts.
 */
export function uidInTable(table: string, client: Endpoint, server: Endpoint): number | undefined {
  for (const local of procForms(client)) {
    for (const remote of procForms(server)) {
      const at = table.indexOf(` ${local} ${remote} ${ESTABLISHED} `);
      if (at < 0) continue;
      const [, , , , , , uid, , inode] = table.slice(at + 1, table.indexOf("\n", at)).split(/ +/);
      if (inode !== "0") return Number(uid);
    }
  }
}

const nextReads = new Map<string, Promise<string>>();
let lastRead: Promise<unknown> = Promise.resolve();

/** Without IPv6 there is no tcp6. Any other failure must not make a user look like another host. */
function emptyIfAbsent(error: unknown): string {
  if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.PermissionDenied) {
    return "";
  }
  throw error;
}

/** A reading that begins after this call. Connections that arrive together share one. */
function readTable(file: string): Promise<string> {
  let next = nextReads.get(file);
  if (!next) {
    next = lastRead.then(() => {
      nextReads.delete(file);
      return Deno.readTextFile(`/proc/net/${file}`).catch(emptyIfAbsent);
    });
    lastRead = next.catch(() => {});
    nextReads.set(file, next);
  }
  return next;
}

export async function peerUid(client: Endpoint, server: Endpoint): Promise<number | undefined> {
  // The kernel lists sockets a page at a time, and can skip one while others come and go.
  for (const file of ["tcp", "tcp6", "tcp", "tcp6"]) {
    const uid = uidInTable(await readTable(file), client, server);
    if (uid !== undefined) return uid;
  }
}
