/** Offers the API on Unix sockets and on TCP. */

import { attempt, causeOf, UserError } from "../contract/errors.ts";
import type { DataFolder, SocketFolder } from "../contract/paths.ts";
import { DEFAULT_HOST, DEFAULT_PORT } from "../contract/wire.ts";
import { Connections } from "./connections.ts";
import type { Handler } from "./conversation.ts";
import type { Gatekeeper } from "./identity.ts";
import { OwnerSocket } from "./owner-socket.ts";
import { isLoopback, peerUid } from "./peer.ts";
import type { Caller } from "./permissions.ts";
import { UserSockets } from "./user-sockets.ts";

/** What the API is told about a request's connection. */
export interface Origin {
  /** Throws a `Rejection` for someone who may not use the daemon. */
  readonly identify: () => Promise<Caller>;
  /** Closes the connection, where the listener can. */
  readonly hangUp?: () => void;
}

export interface Listeners {
  readonly addresses: string[];
  close(): void;
}

export interface ListenOptions {
  readonly app: { fetch(request: Request, origin: Origin): Response | Promise<Response> };
  readonly gatekeeper: Gatekeeper;
  readonly folder: DataFolder;
  /** In system mode. */
  readonly sockets?: SocketFolder;
  readonly warn: (message: string) => void;
}

function serveTcp(
  { app, gatekeeper }: ListenOptions,
  connections: Connections,
  address: Deno.TcpListenOptions,
): () => void {
  const listener = Deno.listen(address);
  connections.serve(listener, async (connection) => {
    const { remoteAddr, localAddr } = connection;
    connection.setNoDelay();
    const local = isLoopback(remoteAddr.hostname);
    const uid = local ? await peerUid(remoteAddr, localAddr) : undefined;
    return {
      party: uid === undefined ? remoteAddr.hostname : `tcp ${uid}`,
      handler: (request, hangUp) =>
        app.fetch(request, {
          hangUp,
          identify: () => gatekeeper.overTcp(request, uid, remoteAddr.hostname),
        }),
    };
  });
  return () => listener.close();
}

export function requireTokenFor(host: string, token: string | undefined): void {
  if (isLoopback(host) || token !== undefined) return;
  throw new UserError(
    `daemon.host is ${host}, which other machines can reach. Set daemon.token_file, or use "localhost" and ssh -L.`,
  );
}

export function cannotListen(host: string, port: number, error: unknown): UserError {
  return new UserError(
    `Cannot listen on ${host}:${port}: ${causeOf(error)}. Choose another daemon.port.`,
  );
}

export function listen(options: ListenOptions): Listeners {
  const { app, gatekeeper, folder, warn } = options;
  const { config, token, own, accounts } = gatekeeper.settings;
  const { host = DEFAULT_HOST, port = DEFAULT_PORT } = config;
  requireTokenFor(host, token);
  const connections = new Connections();
  const closers: (() => void)[] = [];
  const addresses: string[] = [];
  const [first, second] = host === "localhost" ? ["127.0.0.1", "::1"] : [host];
  try {
    closers.push(serveTcp(options, connections, { hostname: first, port }));
    addresses.push(`http://${host.includes(":") ? `[${host}]` : host}:${port}`);
    attempt(() =>
      second && closers.push(serveTcp(options, connections, { hostname: second, port }))
    );
  } catch (error) {
    if (config.port !== undefined) throw cannotListen(host, port, error);
    const problem = `Cannot listen on ${host}:${port}: ${causeOf(error)}`;
    warn(`${problem}. The commands work through the socket; set daemon.port to have HTTP too.`);
  }

  const handlerFor = (uid: number): Handler => (request, hangUp) =>
    app.fetch(request, { hangUp, identify: () => gatekeeper.user(uid) });
  if (options.sockets) {
    Deno.chdir("/");
    const sockets = new UserSockets(options.sockets, connections, accounts, handlerFor);
    sockets.open();
    closers.push(() => sockets.close());
    addresses.unshift(options.sockets.path);
  } else {
    try {
      const socket = new OwnerSocket(folder.socket, handlerFor(own.uid));
      closers.push(() => socket.close());
      addresses.unshift(folder.socket);
    } catch (error) {
      const problem = `Cannot create ${folder.socket}: ${causeOf(error)}`;
      if (closers.length === 0) throw new UserError(problem);
      warn(`${problem}. The commands reach this daemon only with daemon.port set.`);
    }
  }
  return { addresses, close: () => closers.forEach((close) => close()) };
}
