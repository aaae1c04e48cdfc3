/** Talking to the daemon, and keeping what is shown fresh. */

import { useEffect, useState } from "preact/hooks";
import { IDEMPOTENCY_HEADER } from "../../contract/wire.ts";

/** Load, progress and a pause send no event. */
const POLL_MS = 3000;
const LEAST_GAP_MS = 500;
const ANSWER_TIMEOUT_MS = 10_000;
const EVENTS = [
  "connected",
  "job_submitted",
  "job_updated",
  "job_state_changed",
  "gpu_availability_changed",
  "reservation_created",
  "reservation_cancelled",
];

/** The daemon answered, and the answer is no. */
export class Refused extends Error {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

export async function ask<T>(path: string, init: RequestInit = {}): Promise<T> {
  const response = await fetch(path, { ...init, signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => null);
  throw new Refused(response.status, body?.error ?? `gflowd answered ${response.status}`);
}

export function post<T>(path: string, body: unknown): Promise<T> {
  const headers = { "content-type": "application/json", [IDEMPOTENCY_HEADER]: crypto.randomUUID() };
  return ask(path, { method: "POST", headers, body: JSON.stringify(body) });
}

const watchers = new Set<() => void>();

export function refresh(): void {
  for (const watcher of watchers) watcher();
}

/** A hidden tab lets its stream go, since a browser has only six connections to a host. */
export function followEvents(): void {
  let stream: EventSource | undefined;
  const tend = (): void => {
    if (document.hidden) return stream?.close();
    refresh();
    if (stream && stream.readyState !== EventSource.CLOSED) return;
    stream = new EventSource("/events");
    for (const name of [...EVENTS, "error"]) stream.addEventListener(name, refresh);
  };
  document.addEventListener("visibilitychange", tend);
  setInterval(tend, POLL_MS);
  tend();
}

export interface Live<T> {
  /** The last answer, which stays through a failure and until a new path has answered. */
  readonly data?: T;
  readonly error?: Error;
}

/** However many events come, there is one request at a time, and `gapMs` between two. */
export function useLive<T>(path: string, gapMs = LEAST_GAP_MS): Live<T> {
  const [live, setLive] = useState<Live<T>>({});
  useEffect(() => {
    let [busy, stale, over] = [false, false, false];
    const load = async (): Promise<void> => {
      stale = true;
      if (busy) return;
      busy = true;
      while (stale && !over) {
        stale = false;
        const next = await ask<T>(path).then((data) => ({ data }), (error: Error) => ({ error }));
        if (!over) setLive(({ data }) => ({ data, ...next }));
        await new Promise((resolve) => setTimeout(resolve, gapMs));
      }
      busy = false;
    };
    watchers.add(load);
    load();
    return () => {
      over = true;
      watchers.delete(load);
    };
  }, [path, gapMs]);
  return live;
}
