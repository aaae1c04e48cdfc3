/**
 * Stands in for the Node modules that commander imports, in the bundle only. Loading the real ones
 * would more than double a client's start-up, and gflow uses none of the features that need them:
 * it supplies its own output, exit and argument list.
 */

type Listener = (...args: unknown[]) => void;

export class EventEmitter {
  readonly #listeners = new Map<string, Listener[]>();

  on(event: string, listener: Listener): this {
    this.#listeners.set(event, [...this.#listeners.get(event) ?? [], listener]);
    return this;
  }

  emit(event: string, ...args: unknown[]): void {
    for (const listener of this.#listeners.get(event) ?? []) listener(...args);
  }

  listenerCount(event: string): number {
    return this.#listeners.get(event)?.length ?? 0;
  }
}

/** The help texts have none. */
export const stripVTControlCharacters = (text: string): string => text;

/** As `process`, `fs`, `path` and `child_process`. */
export default { env: {} };
