/** A personal daemon's socket. Nobody but its owner can connect, so connections need no limit. */

import { attempt, causeOf } from "../contract/errors.ts";
import { fitsSocketAddress, lastPart, parentOf } from "../contract/paths.ts";
import { sleep } from "../os/clock.ts";
import { log } from "../os/log.ts";
import type { Handler } from "./conversation.ts";

const REOPEN_MS = 50;

export class OwnerSocket {
  #closed = false;

  /** Throws if the socket cannot be created. */
  constructor(readonly path: string, readonly handler: Handler) {
    this.#keepOpen(this.#open());
  }

  /**
   * Connections stay open until the process ends. Shutting the server down would fail the bodies
   * that are on their way, and a client that is refused for that does not ask the next daemon.
   */
  close(): void {
    this.#closed = true;
    attempt(() => Deno.removeSync(this.path));
  }

  #open(): Deno.HttpServer {
    // Bound under another name, so the file stays when the server fails and tells clients to wait.
    const unborn = `${parentOf(this.path)}/new.sock`;
    attempt(() => Deno.removeSync(unborn));
    const mask = Deno.umask(0o177);
    try {
      // A path that is too long for a socket's address is bound from inside its folder.
      if (!fitsSocketAddress(unborn)) Deno.chdir(parentOf(unborn));
      const server = Deno.serve({
        path: fitsSocketAddress(unborn) ? unborn : lastPart(unborn),
        onListen() {},
      }, (request) => this.handler(request));
      Deno.renameSync(unborn, this.path);
      return server;
    } finally {
      Deno.umask(mask);
      Deno.chdir("/");
    }
  }

  /** `Deno.serve` ends when it fails to accept once, as it does without a free file descriptor. */
  #keepOpen(server: Deno.HttpServer): void {
    server.finished.catch((error) => this.#reopen(error));
  }

  async #reopen(cause: unknown): Promise<void> {
    let reported: string | undefined;
    while (true) {
      if (causeOf(cause) !== reported) {
        reported = causeOf(cause);
        log.warn(`Cannot accept connections on ${this.path}: ${reported}. Trying again.`);
      }
      await sleep(REOPEN_MS);
      if (this.#closed) return;
      try {
        return this.#keepOpen(this.#open());
      } catch (error) {
        cause = error;
      }
    }
  }
}
