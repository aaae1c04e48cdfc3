/** What `gflow doctor` finds. */

export interface Finding {
  readonly topic: string;
  readonly level: "ok" | "warning" | "problem";
  readonly text: string;
  readonly fix?: string;
}

/** The answer to `POST /doctor`. */
export interface Checkup {
  readonly findings: readonly Finding[];
}
