/** Between the messages of `node:http` and the `Request` and `Response` that the API works with. */

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";

/** Read only as a route asks for it. A route that stops early leaves the connection open. */
function bodyOf(incoming: IncomingMessage): ReadableStream<Uint8Array> {
  return ReadableStream.from(incoming.iterator({ destroyOnReturn: false }));
}

/** Undefined for what a `Request` cannot hold, such as the method TRACE or the target `*`. */
export function toRequest(incoming: IncomingMessage): Request | undefined {
  const { method = "GET", url = "/", rawHeaders } = incoming;
  const headers: [string, string][] = [];
  for (let at = 0; at < rawHeaders.length; at += 2) {
    headers.push([rawHeaders[at], rawHeaders[at + 1]]);
  }
  const body = ["GET", "HEAD"].includes(method) ? null : bodyOf(incoming);
  const address = url.startsWith("/") ? `http://localhost${url}` : url;
  try {
    return new Request(address, { method, headers, body });
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
  }
}

/** The body, compressed if it is text and the client takes gzip. */
function encodedBody(
  { body, headers }: Response,
  outgoing: ServerResponse,
): ReadableStream<Uint8Array> | null {
  const isText = /^text\/|json|svg/.test(headers.get("content-type") ?? "");
  if (!body || !isText || headers.get("cache-control")?.includes("no-transform")) return body;
  outgoing.setHeader("vary", "Accept-Encoding");
  const accepted = outgoing.req.headers["accept-encoding"] ?? "";
  if (!/\bgzip\b(?! *; *q=0(\.0*)? *(,|$))/i.test(accepted)) return body;
  outgoing.setHeader("content-encoding", "gzip");
  return body.pipeThrough(new CompressionStream("gzip"));
}

/** Resolves on the event, or when the connection has closed. */
function until(event: "drain" | "finish", outgoing: ServerResponse, socket: Duplex): Promise<void> {
  if (socket.destroyed) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      outgoing.off(event, finish);
      socket.off("close", finish);
      resolve();
    };
    outgoing.on(event, finish);
    socket.on("close", finish);
  });
}

/** A body that is whole at once is sent with its length. Any other is sent as the client reads. */
async function sendBody(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  outgoing: ServerResponse,
  socket: Duplex,
): Promise<void> {
  let chunk = await reader.read();
  let next = reader.read();
  const soon = new Promise<undefined>((resolve) => setImmediate(() => resolve(undefined)));
  const second = await Promise.race([next, soon]);
  if (second?.done) outgoing.setHeader("content-length", chunk.value?.length ?? 0);
  while (!chunk.done) {
    if (!outgoing.write(chunk.value)) await until("drain", outgoing, socket);
    chunk = await next;
    next = reader.read();
  }
}

/** Resolves when all has been sent, or the client has gone. */
export async function sendResponse(
  response: Response,
  outgoing: ServerResponse,
  socket: Duplex,
): Promise<void> {
  if (socket.destroyed) return response.body?.cancel();
  outgoing.statusCode = response.status;
  for (const [name, value] of response.headers) outgoing.setHeader(name, value);
  const reader = encodedBody(response, outgoing)?.getReader();
  if (reader) {
    // Cancelling a stream that has failed only repeats its error.
    const cancel = (): void => void reader.cancel().catch(() => {});
    socket.once("close", cancel);
    await sendBody(reader, outgoing, socket);
    socket.off("close", cancel);
  }
  const finished = until("finish", outgoing, socket);
  outgoing.end();
  await finished;
}
