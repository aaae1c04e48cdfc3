/** The ways to a daemon: the user's own, then the system's, then TCP if that is configured. */

import type { Config } from "../../../daemon/contract/config/schema.ts";
import { attempt, UserError } from "../../../daemon/contract/errors.ts";
import { type DataFolder, SocketFolder } from "../../../daemon/contract/paths.ts";
import { readToken } from "../../../daemon/contract/config/token.ts";
import { isRestarting } from "../../../daemon/contract/restart-mark.ts";
import { DEFAULT_HOST, DEFAULT_PORT } from "../../../daemon/contract/wire.ts";
import { type Address, connect, exchange } from "./http.ts";
import { loadSystemConfigIfAny } from "./settings.ts";

export interface Route {
  readonly connection: Deno.Conn;
  readonly address: Address;
  readonly headers?: Readonly<Record<string, string>>;
}

export type Reach = "any" | "own" | "system";

async function tryAddress(address: Address): Promise<Route | undefined> {
  const connection = await connect(address).catch(() => undefined);
  return connection && { connection, address };
}

/** The socket is there, but its listener has closed, is closing, or has too many waiting. */
function wasTurnedAway(error: unknown): boolean {
  const { ConnectionRefused, ConnectionReset, WouldBlock } = Deno.errors;
  return [ConnectionRefused, ConnectionReset, WouldBlock].some((kind) => error instanceof kind);
}

export class Routes {
  /** Where the system daemon was last looked for. */
  sockets: SocketFolder;
  /** Once a daemon is found, every request goes to that one. */
  #taken?: () => Promise<Route | "busy" | undefined>;

  constructor(
    readonly config: Config | undefined,
    readonly folder: DataFolder,
    readonly reach: Reach,
  ) {
    this.sockets = new SocketFolder(config?.daemon.socket_dir);
  }

  /** `busy`: there is a daemon, but it turned the connection away. */
  async open(): Promise<Route | "busy" | undefined> {
    if (this.#taken) return this.#taken();
    const own = (): Promise<Route | "busy" | undefined> => this.#own();
    const [system, tcp] = [() => this.#system(), () => this.#tcp()];
    for (const way of { any: [own, system, tcp], own: [own, tcp], system: [system] }[this.reach]) {
      const route = await way();
      // Ids mean other jobs to another daemon, so one that is only restarting is waited for.
      if (route || (way === own && this.reach === "any" && isRestarting(this.folder))) {
        this.#taken = way;
        return route;
      }
    }
  }

  async #own(): Promise<Route | "busy" | undefined> {
    const address = { path: this.folder.socket };
    try {
      return { connection: await connect(address), address };
    } catch (error) {
      if (this.reach !== "any" || !wasTurnedAway(error)) return;
    }
    // The socket of a daemon that lives refuses while that daemon is out of file descriptors.
    const { lockHolder } = await import("../../../daemon/contract/lock.ts");
    return lockHolder(this.folder)?.host === Deno.hostname() ? "busy" : undefined;
  }

  async #system(): Promise<Route | "busy" | undefined> {
    const found = await this.#systemAt(this.sockets);
    if (found || this.config?.daemon.socket_dir) return found;
    // Only now is the system's config worth the time that it takes to read.
    const moved = (await loadSystemConfigIfAny())?.daemon.socket_dir;
    return moved === undefined ? undefined : this.#systemAt(this.sockets = new SocketFolder(moved));
  }

  async #systemAt(sockets: SocketFolder): Promise<Route | "busy" | undefined> {
    // Whoever owns the folder would be sent the user's environment.
    if (attempt(() => Deno.statSync(sockets.path).uid) !== 0) return undefined;
    const own = { path: sockets.of(Deno.uid()!) };
    const direct = await tryAddress(own);
    if (direct) return direct;
    using connection = await connect({ path: sockets.public }).catch(() => undefined);
    if (!connection) return undefined;
    const request = {
      method: "POST",
      target: `/sockets/${Deno.uid()}`,
      headers: { host: "localhost" },
    };
    const answer = await exchange(connection, request);
    if (answer?.status === 403) throw new UserError(JSON.parse(answer.text).error);
    return await tryAddress(own) ?? "busy";
  }

  async #tcp(): Promise<Route | undefined> {
    const { host, port } = this.config?.daemon ?? {};
    if (host === undefined && port === undefined) return undefined;
    // A daemon that listens on every address is also on this one.
    const hostname = host === "0.0.0.0" || host === "::" ? DEFAULT_HOST : host ?? DEFAULT_HOST;
    const route = await tryAddress({ hostname, port: port ?? DEFAULT_PORT });
    const token = route && readToken(this.config!);
    return token ? { ...route, headers: { authorization: `Bearer ${token}` } } : route;
  }
}
