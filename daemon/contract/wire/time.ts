/** Times and durations, as Rust serialises them. */

import { MAX_UNIX_SECS } from "../limits.ts";

export interface WireTime {
  readonly secs_since_epoch: number;
  readonly nanos_since_epoch: number;
}

export interface WireDuration {
  readonly secs: number;
  readonly nanos: number;
}

export function toWireTime(ms: number): WireTime {
  const { secs, nanos } = toWireDuration(ms);
  return { secs_since_epoch: secs, nanos_since_epoch: nanos };
}

export function toWireDuration(ms: number): WireDuration {
  return { secs: Math.floor(ms / 1000), nanos: Math.floor(ms % 1000) * 1e6 };
}

export function fromWireTime(time: WireTime): number {
  const ms = fromWireDuration({ secs: time.secs_since_epoch, nanos: time.nanos_since_epoch });
  // The nanoseconds may add up to several seconds.
  return Math.min(ms, MAX_UNIX_SECS * 1000 + 999);
}

export function fromWireDuration({ secs, nanos }: WireDuration): number {
  return secs * 1000 + Math.floor(nanos / 1e6);
}
