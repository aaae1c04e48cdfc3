/** A JSON list of any length. A long one is sent in slices, between which the daemon goes on working. */

const ITEMS_PER_SLICE = 200;

/** `around` is JSON text to put before and after the list. */
export function jsonList<T>(
  items: readonly T[],
  convert: (item: T) => unknown,
  around = ["", ""],
): Response {
  const slice = (at: number): string =>
    (at === 0 ? `${around[0]}[` : ",") +
    JSON.stringify(items.slice(at, at + ITEMS_PER_SLICE).map(convert)).slice(1, -1) +
    (at + ITEMS_PER_SLICE >= items.length ? `]${around[1]}` : "");
  async function* slices(): AsyncGenerator<Uint8Array> {
    for (let at = 0; at < items.length; at += ITEMS_PER_SLICE) {
      yield new TextEncoder().encode(slice(at));
      await new Promise((resolve) => setImmediate(resolve));
    }
  }
  const body = items.length <= ITEMS_PER_SLICE ? slice(0) : ReadableStream.from(slices());
  return new Response(body, { headers: { "content-type": "application/json" } });
}
