/**
 * One user's way into one cluster: which ssh agent to use, and when to stop trying. Sites ban an
 * address after a few refused logins, so the same keys are offered again only after a long pause.
 */

import { messageOf } from "../contract/errors.ts";

const FIRST_PAUSE_MS = 10 * 60_000;
const LONGEST_PAUSE_MS = 4 * 3_600_000;

/** ssh's words. A file that cannot be read is "Permission denied (13)" to rsync. */
const REFUSAL =
  /Permission denied \([a-z]|Too many authentication failures|Host key verification failed/;

export class LoginRefused extends Error {}

export interface Agent {
  readonly socket: string;
  /** Changes when a key is added. */
  readonly keys: string;
}

/** Stands for the keys in files, and for whatever agent the login environment has. */
const NO_AGENT: Agent = { socket: "", keys: "" };

const nameOf = ({ socket, keys }: Agent): string => `${keys} ${socket}`;

export class Login {
  /** The socket that its owner named last, with `gctl cluster check`. */
  offered?: string;
  #agents: readonly Agent[] = [NO_AGENT];
  #current: Agent | undefined = NO_AGENT;
  #refused = new Set<string>();
  #complaint = "";
  #pauses = 0;
  #pausedUntil = 0;

  constructor(private readonly now: () => number = () => performance.now()) {}

  get agent(): string | undefined {
    return this.#current?.socket || undefined;
  }

  /** Whether there are keys that the cluster has not refused. */
  get mayTry(): boolean {
    return this.#current !== undefined;
  }

  /** From the agents that answer now and have keys, the best first. One that works is kept. */
  choose(agents: readonly Agent[]): void {
    this.#agents = agents.length > 0 ? agents : [NO_AGENT];
    if (this.#refused.size > 0 && this.now() >= this.#pausedUntil) {
      this.#refused.clear();
      this.#pauses++;
    }
    // An agent that has gone may come back, with the key that it lacked.
    const present = new Set([...agents, NO_AGENT].map(nameOf));
    this.#refused = this.#refused.intersection(present);
    const used = this.#current && nameOf(this.#current);
    const untried = this.#untried();
    this.#current = untried.find((agent) => nameOf(agent) === used) ?? untried[0];
  }

  /** The cluster has let its owner in, so the pause is over. */
  reset(): void {
    this.#refused.clear();
    this.#pauses = 0;
  }

  /** Makes a call that logs in, unless that would be refused again. */
  async attempt<Result>(call: () => Promise<Result>): Promise<Result> {
    const agent = this.#current;
    if (!agent) throw new LoginRefused(this.#complaint);
    try {
      const result = await call();
      this.#pauses = 0;
      return result;
    } catch (error) {
      if (!REFUSAL.test(messageOf(error))) throw error;
      this.#complaint = messageOf(error);
      // The keys in files were offered too.
      this.#refused.add(nameOf(agent)).add(nameOf(NO_AGENT));
      this.#pausedUntil = this.now() +
        Math.min(FIRST_PAUSE_MS * 2 ** this.#pauses, LONGEST_PAUSE_MS);
      this.#current = this.#untried()[0];
      throw new LoginRefused(this.#complaint);
    }
  }

  #untried(): Agent[] {
    return this.#agents.filter((agent) => !this.#refused.has(nameOf(agent)));
  }
}
