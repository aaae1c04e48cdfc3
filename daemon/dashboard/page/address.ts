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
