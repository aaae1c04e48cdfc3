/** What the latest ends of each sweep say about the GPUs, for events/broken-gpus.ts. */

export interface QuickFailure {
  readonly id: number;
  readonly uuids: readonly string[];
  readonly ms: number;
}

export interface Suspicion {
  failures: QuickFailure[];
  /** The GPUs on which one of its jobs has finished. */
  readonly worked: Set<string>;
  /** It fails wherever it runs, so its failures say nothing about a GPU. */
  isOwnFault: boolean;
}

const MOST_KEPT = 1000;

export class Suspicions {
  /** The least recently used comes first. */
  readonly #byWitness = new Map<string, Suspicion>();

  of(witness: string): Suspicion {
    const found = this.#byWitness.get(witness) ??
      { failures: [], worked: new Set(), isOwnFault: false };
    this.#byWitness.delete(witness);
    this.#byWitness.set(witness, found);
    if (this.#byWitness.size > MOST_KEPT) {
      this.#byWitness.delete(this.#byWitness.keys().next().value!);
    }
    return found;
  }
}
