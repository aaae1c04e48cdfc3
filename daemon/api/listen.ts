/** Offers the API on the Unix socket and on TCP. */

import type { Config } from "../contract/config-schema.ts";
import { attempt, causeOf, UserError } from "../contract/errors.ts";
import { type DataFolder, fitsSocketAddress, lastPart, parentOf } from "../contract/paths.ts";
import { DEFAULT_HOST, DEFAULT_PORT } from "../contract/wire.ts";
import type { App, Caller } from "./context.ts";
import { type Gatekeeper, isLoopback } from "./identity.ts";

export interface Listeners {
  readonly addresses: string[];
  close(): void;
}

/** Nobody but the socket's owner can connect, so whoever does is `caller`. */
export function serveSocket(
  app: App,
  path: string,
  caller: () => Promise<Caller>,
): Deno.HttpServer {
  attempt(() => Deno.removeSync(path));
  const mask = Deno.umask(0o177);
  try {
    // A path that is too long for a socket's address is bound from inside its folder.
    if (!fitsSocketAddress(path)) Deno.chdir(parentOf(path));
    const address = fitsSocketAddress(path) ? path : lastPart(path);
    return Deno.serve(
      { path: address, onListen() {} },
      (request) => app.fetch(request, { identify: caller }),
    );
  } finally {
    Deno.umask(mask);
    Deno.chdir("/");
  }
}

function serveTcp(
  app: App,
  gatekeeper: Gatekeeper,
  hostname: string,
  port: number,
): Deno.HttpServer {
  const server: Deno.HttpServer<Deno.NetAddr> = Deno.serve(
    { hostname, port, onListen() {} },
    (request, { remoteAddr }) =>
      app.fetch(request, { identify: () => gatekeeper.identify(request, remoteAddr, server.addr) }),
  );
  return server;
}

export function listen(
  app: App,
  gatekeeper: Gatekeeper,
  folder: DataFolder,
  { daemon }: Config,
  warn: (message: string) => void,
): Listeners {
  const { host = DEFAULT_HOST, port = DEFAULT_PORT } = daemon;
  if (!isLoopback(host)) {
    throw new UserError(`daemon.host is ${host}, which other machines can reach. Use "localhost".`);
  }
  const servers: Deno.HttpServer[] = [];
  const addresses: string[] = [];
  const [first, second] = host === "localhost" ? ["127.0.0.1", "::1"] : [host];
  try {
    servers.push(serveTcp(app, gatekeeper, first, port));
    addresses.push(`http://${host.includes(":") ? `[${host}]` : host}:${port}`);
    attempt(() => second && servers.push(serveTcp(app, gatekeeper, second, port)));
  } catch (error) {
    const problem = `Cannot listen on ${host}:${port}: ${causeOf(error)}`;
    if (daemon.port !== undefined) throw new UserError(`${problem}. Choose another daemon.port.`);
    warn(`${problem}. The commands work through the socket; set daemon.port to have HTTP too.`);
  }
  try {
    servers.push(serveSocket(app, folder.socket, () => Promise.resolve(gatekeeper.owner)));
    addresses.unshift(folder.socket);
  } catch (error) {
    const problem = `Cannot create ${folder.socket}: ${causeOf(error)}`;
    if (servers.length === 0) throw new UserError(problem);
    warn(`${problem}. The commands reach this daemon only with daemon.port set.`);
  }
  return {
    addresses,
    close() {
      attempt(() => Deno.removeSync(folder.socket));
      for (const server of servers) server.shutdown().catch(() => {});
    },
  };
}
