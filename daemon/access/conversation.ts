/**
 * HTTP on one accepted connection, by `node:http`. The listeners stay Deno's: those of `node:net`
 * report a failure to bind only later, and stop accepting once file descriptors have run out.
 */

import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { log } from "../os/log.ts";
import { sendResponse, toRequest } from "./messages.ts";
import { Rejection } from "./rejection.ts";

export type Handler = (request: Request, hangUp?: () => void) => Response | Promise<Response>;

/** Small, because every request in one read is parsed before any other work is done. */
const READ_BYTES = 16 * 1024;
/** A query can hold a long list of ids. */
const MOST_HEAD_BYTES = 400 * 1024;
/** Requests that a client may send without waiting for the answers. Each takes memory. */
const MOST_PIPELINED = 64;

const conversations = new WeakMap<Duplex, Conversation>();
let server: Server | undefined;

/** Made on first use: Node's modules take 20 ms to load, and a personal daemon may never need them. */
function createServer(): Server {
  const { createServer } = process.getBuiltinModule("node:http");
  const options = { maxHeaderSize: MOST_HEAD_BYTES, requireHostHeader: false, keepAliveTimeout: 0 };
  const created = createServer(options, (incoming, outgoing) => {
    conversations.get(incoming.socket)!.take(incoming, outgoing);
  });
  // Deno closes a connection after each answer if its server does not seem to listen.
  return Object.defineProperty(created, "listening", { value: true });
}

function asNodeStream(connection: Deno.Conn): Duplex {
  const { Duplex } = process.getBuiltinModule("node:stream");
  const { Buffer } = process.getBuiltinModule("node:buffer");
  const buffer = new Uint8Array(READ_BYTES);
  async function writeAll(bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length;) done += await connection.write(bytes.subarray(done));
  }
  return new Duplex({
    read() {
      connection.read(buffer).then(
        (size) => this.push(size === null ? null : buffer.slice(0, size)),
        (error) => this.destroy(error),
      );
    },
    // A head and its body leave in one packet.
    writev(parts, done) {
      const bytes = Buffer.concat(parts.map(({ chunk }) => chunk));
      writeAll(bytes).then(() => done(), done);
    },
    // An HTTP/1.0 client reads until the connection closes.
    final(done) {
      done();
      this.destroy();
    },
    destroy(error, done) {
      connection.close();
      done(error);
    },
  });
}

export class Conversation {
  readonly #socket: Duplex;
  #underWay = 0;
  #lastAnswer: Promise<void> = Promise.resolve();

  constructor(connection: Deno.Conn, readonly handler: Handler, onClose: () => void) {
    this.#socket = asNodeStream(connection).once("close", onClose);
    conversations.set(this.#socket, this);
    server ??= createServer();
    server.emit("connection", this.#socket);
  }

  get isIdle(): boolean {
    return this.#underWay === 0;
  }

  close(): void {
    this.#socket.destroy();
  }

  /** Requests are handled one after the other, so each sees what the last one changed. */
  take(incoming: IncomingMessage, outgoing: ServerResponse): void {
    if (this.#underWay >= MOST_PIPELINED) return this.close();
    this.#underWay++;
    this.#lastAnswer = this.#lastAnswer
      .then(() => this.#answer(incoming, outgoing))
      .catch((error) => this.#fail(incoming, error))
      .finally(() => this.#underWay--);
  }

  async #answer(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    if (this.#socket.destroyed) return;
    const request = toRequest(incoming);
    const response = request
      ? await this.handler(request, () => this.close())
      : new Rejection(400, "The method or the URL is not valid", "text").toResponse();
    // What a route leaves unread is discarded, so that the next request can be read.
    incoming.resume();
    await sendResponse(response, outgoing, this.#socket);
  }

  #fail({ method, url }: IncomingMessage, error: Error): void {
    // A stream that drops its slow reader has hung up already.
    if (!this.#socket.destroyed) log.error(`${method} ${url} failed: ${error.stack ?? error}`);
    this.close();
  }
}
