/** What is shown is kept in the address, so that a link, a reload and Back all keep it. */

import { useLayoutEffect, useState } from "preact/hooks";

export type Address = URLSearchParams;
type Changes = Readonly<Record<string, string | number | undefined>>;

const current = (): Address => new URLSearchParams(location.hash.slice(1));

export function linkTo(changes: Changes): string {
  const address = current();
  for (const [key, value] of Object.entries(changes)) {
    if (value) address.set(key, String(value));
    else address.delete(key);
  }
  return `#${address}`;
}

/** The page of the sweep that job `id` is in, without the choices made for another sweep. */
export function linkToSweep(id: number | undefined): string {
  const choices = { metric: 0, value: 0, sort: 0, order: 0, scale: 0, outliers: 0, part: 0 };
  return linkTo({ ...choices, job: undefined, sweep: id });
}

/** One step out: from a job to the sweep that it was opened from, and from there to all jobs. */
export function linkBack(): string {
  const address = current();
  if (address.has("job")) return linkTo({ job: undefined });
  return address.has("sweep") ? linkToSweep(undefined) : linkTo({ only: undefined, page: 0 });
}

export const wholeNumber = (address: Address, name: string): number =>
  Math.max(0, parseInt(address.get(name) ?? "") || 0);

/** For filters, which should not fill the history or move the page. */
export function adjust(changes: Changes): void {
  history.replaceState(null, "", linkTo(changes));
  dispatchEvent(new Event("hashchange"));
}

export function useAddress(): Address {
  const [address, setAddress] = useState(current);
  useLayoutEffect(() => addEventListener("hashchange", () => setAddress(current())), []);
  return address;
}
