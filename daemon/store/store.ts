/** What the daemon needs from wherever its state is kept. */

import type { Entry } from "../../scheduler/state/state.ts";

/** What is wrong with the state files. The keys are those of `GET /health`. */
export interface Trouble {
  readonly status: "recovery" | "read_only";
  readonly detail: string;
  readonly state_backup: string | null;
  readonly journal: string;
  readonly journal_error: string | null;
}

export const WAY_OUT = "Run gflow doctor for the way out.";

export function noticeOf(trouble: Trouble): string {
  const mode = trouble.status === "recovery"
    ? "in recovery mode, so earlier jobs are hidden and do not run"
    : "read-only, so no job can be submitted, changed or started";
  return `gflowd is ${mode}: ${trouble.detail}. ${WAY_OUT}`;
}

export interface Store {
  /** Unset in normal operation. */
  readonly trouble?: Trouble;
  /** Records the entries durably, all or none. Throws for none. */
  append(entries: readonly Entry[]): void;
  /** Called after each append. `current` gives the whole state as it is at that moment. */
  tidy(current: () => Entry[]): void;
  /** Without `current`, the files are left as they are, which takes no time. */
  close(current?: () => Entry[]): Promise<void>;
}

/** A change that could not be recorded, and so did not happen. */
export class StorageError extends Error {
  constructor(readonly kind: "full" | "read-only" | "failed", message: string) {
    super(message);
  }
}

export function readOnlyStore(trouble: Omit<Trouble, "status">): Store {
  return {
    trouble: { ...trouble, status: "read_only" },
    append() {
      throw new StorageError("read-only", `gflowd is read-only: ${trouble.detail}`);
    },
    tidy() {},
    close: () => Promise.resolve(),
  };
}
