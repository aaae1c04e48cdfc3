/** A rendezvous port for each job, so that two distributed runs do not meet. */

import { unless } from "../contract/errors.ts";

/** Below the kernel's range for outgoing connections and torch's own default, 29500. */
const [FIRST, COUNT] = [20_000, 9000];

export class Ports {
  /** A job binds its port long after it starts, so "nobody listens" is not enough. */
  readonly #given = new Map<number, number>();

  take(jobId: number): number {
    const taken = new Set(this.#given.values());
    // Going by the id keeps jobs apart across a restart of the daemon too.
    let port = FIRST + jobId % COUNT;
    for (let n = 1; n < COUNT && (taken.has(port) || !canListen(port)); n++) {
      port = FIRST + (jobId + n * 997) % COUNT;
    }
    this.#given.set(jobId, port);
    return port;
  }

  release(jobId: number): void {
    this.#given.delete(jobId);
  }
}

/** Loopback is enough: it also fails if the port is taken on all addresses. */
function canListen(port: number): boolean {
  const listener = unless(["EADDRINUSE"], () => Deno.listen({ hostname: "127.0.0.1", port }));
  listener?.close();
  return listener !== undefined;
}
