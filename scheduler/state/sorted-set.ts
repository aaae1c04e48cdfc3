/** A set kept in order, with logarithmic insertion and removal. The one user of sorted-btree. */

import library from "sorted-btree";

// The package is CommonJS with a `default` key, which an ES import does not unwrap.
const BTree = library.default;

export class SortedSet<T> {
  readonly #tree: InstanceType<typeof BTree<T, undefined>>;

  constructor(compare: (a: T, b: T) => number) {
    this.#tree = new BTree<T, undefined>(undefined, compare);
  }

  get size(): number {
    return this.#tree.size;
  }

  first(): T | undefined {
    return this.#tree.minKey();
  }

  /** The greatest that is less than `item`. */
  below(item: T): T | undefined {
    return this.#tree.nextLowerKey(item);
  }

  has(item: T): boolean {
    return this.#tree.has(item);
  }

  add(item: T): void {
    this.#tree.set(item, undefined);
  }

  delete(item: T): boolean {
    return this.#tree.delete(item);
  }

  toArray(): T[] {
    return this.#tree.keysArray();
  }

  *ascending(from?: T): Generator<T> {
    yield* this.#tree.keys(from);
  }

  *descending(from?: T): Generator<T> {
    for (const [item] of this.#tree.entriesReversed(from)) yield item;
  }
}
