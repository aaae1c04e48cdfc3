/**
 * One HTTP exchange over a bare connection. `fetch` would add 25 ms to every command and obey
 * `http_proxy`. HTTP/1.0 keeps the answer simple: no chunks, and it ends when the connection does.
 */

import { fitsSocketAddress, lastPart, parentOf } from "../../../daemon/contract/paths.ts";

export type Address = { readonly path: string } | {
  readonly hostname: string;
  readonly port: number;
};

export interface HttpRequest {
  readonly method: string;
  readonly target: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: Uint8Array;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: ReadonlyMap<string, string>;
  readonly text: string;
}

export async function connect(address: Address): Promise<Deno.Conn> {
  if ("port" in address) return await Deno.connect(address);
  if (fitsSocketAddress(address.path)) return await Deno.connect({ transport: "unix", ...address });
  const here = Deno.cwd();
  Deno.chdir(parentOf(address.path));
  try {
    return await Deno.connect({ transport: "unix", path: lastPart(address.path) });
  } finally {
    Deno.chdir(here);
  }
}

export function hostOf(address: Address): string {
  if ("path" in address) return "localhost";
  return `${
    address.hostname.includes(":") ? `[${address.hostname}]` : address.hostname
  }:${address.port}`;
}

/** Undefined if the connection ends before a whole answer has come. */
export async function exchange(
  connection: Deno.Conn,
  { method, target, headers, body = new Uint8Array() }: HttpRequest,
  onSent?: () => void,
): Promise<HttpResponse | undefined> {
  const fields = Object.entries({ ...headers, "content-length": body.length });
  const head = [`${method} ${target} HTTP/1.0`, ...fields.map((field) => field.join(": ")), "", ""];
  try {
    for (const bytes of [new TextEncoder().encode(head.join("\r\n")), body]) {
      for (let done = 0; done < bytes.length;) done += await connection.write(bytes.subarray(done));
    }
  } catch {
    // A refusal can come before the whole request has gone, so read on.
  }

  onSent?.();
  let [buffer, size] = [new Uint8Array(64 * 1024), 0];
  for (let read; (read = await connection.read(buffer.subarray(size)).catch(() => null));) {
    size += read;
    if (size === buffer.length) buffer = new Uint8Array(buffer.buffer.transfer(size * 2));
  }
  return parseResponse(buffer.subarray(0, size));
}

function parseResponse(bytes: Uint8Array): HttpResponse | undefined {
  const whole = new TextDecoder().decode(bytes);
  const headEnd = whole.indexOf("\r\n\r\n");
  const status = /^HTTP\/1\.\d (\d{3})/.exec(whole)?.[1];
  if (headEnd < 0 || !status) return undefined;
  const headers = new Map(
    whole.slice(0, headEnd).split("\r\n").slice(1).map((line) => {
      const colon = line.indexOf(":");
      return [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
    }),
  );
  // A list that is sent in slices has no length, but is never empty.
  const least = headers.get("content-type")?.includes("json") ? 1 : 0;
  if (bytes.length - headEnd - 4 < Number(headers.get("content-length") ?? least)) return undefined;
  return { status: Number(status), headers, text: whole.slice(headEnd + 4) };
}
