/**
 * System mode's sockets. Each user has one that only they can open, so the socket that a request
 * arrives on is its identity. The public one does nothing but bring a user's socket into being.
 */

import type { Accounts } from "../os/accounts.ts";
import { attempt, causeOf, UserError } from "../contract/errors.ts";
import type { SocketFolder } from "../contract/paths.ts";
import { namesIn } from "../os/files.ts";
import type { Connections } from "./connections.ts";
import type { Handler } from "./conversation.ts";

/** Anyone can ask for anyone's socket, so those that nobody has used are limited. */
const MOST_UNUSED = 64;

function prepare(path: string): void {
  Deno.mkdirSync(path, { recursive: true });
  if (Deno.statSync(path).uid !== 0) throw new Error("it must belong to root");
  Deno.chmodSync(path, 0o755);
}

function unusable(path: string, error: unknown): UserError {
  return new UserError(
    `Cannot put sockets in ${path}: ${causeOf(error)}. Choose another daemon.socket_dir.`,
  );
}

/** Tries a socket there, and leaves those of a running daemon alone. */
export function checkSocketFolder({ path }: SocketFolder): void {
  try {
    prepare(path);
    // Closing it removes it.
    Deno.listen({ transport: "unix", path: `${path}/try${Deno.pid}` }).close();
  } catch (error) {
    throw unusable(path, error);
  }
}

export class UserSockets {
  readonly #listeners = new Map<string, Deno.Listener>();
  /** Oldest first. */
  readonly #unused = new Set<string>();

  constructor(
    readonly folder: SocketFolder,
    readonly connections: Connections,
    readonly accounts: Accounts,
    readonly handlerFor: (uid: number) => Handler,
  ) {}

  open(): void {
    const { path } = this.folder;
    try {
      prepare(path);
      const handler: Handler = (request) => this.#answerPublic(request);
      this.#listen(this.folder.public, 0, 0o666, () => ({ party: "public", handler }));
      // Those who used the last daemon need not ask again.
      const known = namesIn(path).flatMap((name) => /^(\d+)\.sock$/.exec(name)?.[1] ?? []);
      for (const uid of new Set([0, ...known.map(Number)])) this.#openFor(uid);
    } catch (error) {
      throw unusable(path, error);
    }
  }

  /** The users' socket files stay, for the next daemon to find. */
  close(): void {
    for (const [path, listener] of this.#listeners) {
      listener.close();
      if (path === this.folder.public || this.#unused.has(path)) {
        attempt(() => Deno.removeSync(path));
      }
    }
  }

  async #answerPublic(request: Request): Promise<Response> {
    const uid = request.method === "POST" &&
      /^\/sockets\/(\d{1,10})$/.exec(new URL(request.url).pathname)?.[1];
    if (!uid) {
      return Response.json({ error: "This socket only takes POST /sockets/UID" }, { status: 404 });
    }
    if (!await this.accounts.find(Number(uid))) {
      return Response.json({ error: `Permission denied: uid ${uid} has no account here` }, {
        status: 403,
      });
    }
    const path = this.folder.of(Number(uid));
    if (!this.#listeners.has(path) || !attempt(() => Deno.statSync(path))) {
      this.#openFor(Number(uid));
      this.#unused.add(path);
    }
    for (
      const old of this.#unused.values().take(Math.max(0, this.#unused.size - MOST_UNUSED))
        .toArray()
    ) {
      this.#listeners.get(old)!.close();
      this.#listeners.delete(old);
      attempt(() => Deno.removeSync(old));
      this.#unused.delete(old);
    }
    return Response.json({ path });
  }

  #openFor(uid: number): void {
    const [path, handler] = [this.folder.of(uid), this.handlerFor(uid)];
    this.#listen(path, uid, 0o600, () => {
      this.#unused.delete(path);
      return { party: `uid ${uid}`, handler };
    });
  }

  #listen(
    path: string,
    uid: number,
    mode: number,
    admit: () => { party: string; handler: Handler },
  ): void {
    // Bound under another name: it appears with its owner and mode, and closing does not remove it.
    const unborn = `${this.folder.path}/new`;
    attempt(() => Deno.removeSync(unborn));
    const mask = Deno.umask(0o177);
    try {
      const listener = Deno.listen({ transport: "unix", path: unborn });
      Deno.chownSync(unborn, uid, null);
      Deno.chmodSync(unborn, mode);
      Deno.renameSync(unborn, path);
      this.#listeners.get(path)?.close();
      this.#listeners.set(path, listener);
      this.connections.serve(listener, admit);
    } finally {
      Deno.umask(mask);
    }
  }
}
