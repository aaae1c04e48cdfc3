/** Makes a request that creates things safe to repeat. */

import type { Step } from "../state/step.ts";

/** Far longer than any client retries. */
const RECEIPT_LIFE_MS = 60 * 60 * 1000;

/**
 * Runs `create`, which returns the consecutive ids of what it made, unless a request with the same
 * key has run before. Either way, returns those ids.
 */
export function once(step: Step, key: string | undefined, create: () => number[]): number[] {
  if (key === undefined) return create();
  const { receipts } = step.state;
  const receipt = receipts.get(key);
  if (receipt) return Array.from({ length: receipt.count }, (_, n) => receipt.first + n);

  const ids = create();
  for (const [oldKey, old] of receipts) {
    if (step.now.wall - old.at < RECEIPT_LIFE_MS) break;
    step.record(["receipt", oldKey]);
  }
  step.record(["receipt", key, { at: step.now.wall, first: ids[0] ?? 0, count: ids.length }]);
  return ids;
}
