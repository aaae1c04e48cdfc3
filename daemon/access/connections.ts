/**
 * HTTP on listeners that several users can reach. `Deno.serve` hides connections, so it can neither
 * tell whose one is nor limit them. Here each party has a bounded number, and parties take turns.
 */

import { sleep } from "../os/clock.ts";
import { Conversation, type Handler } from "./conversation.ts";

/** Whose a connection is, and what answers it. */
export interface Admission {
  readonly party: string;
  readonly handler: Handler;
}

const openFiles = /^Max open files +(\d+)/m.exec(Deno.readTextFileSync("/proc/self/limits"))?.[1];
const CONNECTIONS_PER_PARTY = Math.min(512, Math.ceil(Number(openFiles ?? Infinity) / 16));
/** Accepted, but not yet known to be anyone's. */
const MOST_UNIDENTIFIED = 32;
/** In one turn. Changes are cheap, and share a sync; a listing can be dear. */
const CHANGES_PER_TURN = 16;
const LARGE_BODY_BYTES = 2 ** 20;

class Party {
  /** Oldest first. */
  readonly connections = new Set<Conversation>();
  readonly #waiting: { readonly weight: number; readonly go: () => void }[] = [];
  #largeBody: Promise<unknown> = Promise.resolve();

  /** Makes room by closing the oldest idle connection. False if all are busy. */
  makeRoom(): boolean {
    if (this.connections.size < CONNECTIONS_PER_PARTY) return true;
    const idle = this.connections.values().find(({ isIdle }) => isIdle);
    idle?.close();
    return idle !== undefined && this.connections.delete(idle);
  }

  async answer(request: Request, handler: Handler): Promise<Response> {
    await new Promise<void>((go) => {
      const weight = request.method === "GET" ? CHANGES_PER_TURN : 1;
      if (this.#waiting.push({ weight, go }) === 1) setImmediate(() => this.#takeTurn());
    });
    const length = request.headers.has("transfer-encoding")
      ? Infinity
      : Number(request.headers.get("content-length"));
    if (length <= LARGE_BODY_BYTES) return handler(request);
    // One at a time, which bounds the memory that a party can take.
    const response = this.#largeBody.then(() => handler(request));
    this.#largeBody = response.catch(() => {});
    return response;
  }

  #takeTurn(): void {
    for (
      let used = 0, next;
      used < CHANGES_PER_TURN && (next = this.#waiting.shift());
      used += next.weight
    ) next.go();
    if (this.#waiting.length > 0) setImmediate(() => this.#takeTurn());
  }
}

export class Connections {
  readonly #parties = new Map<string, Party>();

  /** Until the listener is closed. */
  async serve<C extends Deno.Conn>(
    listener: { accept(): Promise<C> },
    admit: (connection: C) => Admission | Promise<Admission>,
  ): Promise<void> {
    const unidentified = new Set<Promise<void>>();
    while (true) {
      try {
        const connection = await listener.accept();
        const admitted: Promise<void> = Promise.try(admit, connection)
          .then((admission) => this.#converse(connection, admission), () => connection.close())
          .finally(() => unidentified.delete(admitted));
        unidentified.add(admitted);
        if (unidentified.size >= MOST_UNIDENTIFIED) await Promise.race(unidentified);
      } catch (error) {
        if (error instanceof Deno.errors.BadResource || error instanceof Deno.errors.Interrupted) {
          return;
        }
        // Out of file descriptors, or the client has gone already.
        await sleep(10);
      }
    }
  }

  #converse(connection: Deno.Conn, { party: name, handler }: Admission): void {
    const party = this.#parties.get(name) ?? new Party();
    this.#parties.set(name, party);
    if (!party.makeRoom()) return connection.close();
    const inTurn: Handler = (request, hangUp) =>
      party.answer(request, () => handler(request, hangUp));
    const conversation = new Conversation(connection, inTurn, () => {
      party.connections.delete(conversation);
      if (party.connections.size === 0 && this.#parties.get(name) === party) {
        this.#parties.delete(name);
      }
    });
    party.connections.add(conversation);
  }
}
