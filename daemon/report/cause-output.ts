/** A failure's cause in an answer. */

import type { Insight } from "../contract/wire.ts";
import type { Cause } from "../observe/cause/diagnose.ts";

export function toWireCause(cause: Cause, maySeeLog: boolean): Insight["cause"] {
  return {
    kind: cause.kind,
    summary: cause.summary,
    certain: cause.certain,
    evidence: maySeeLog ? cause.evidence : [],
    next_step: maySeeLog ? cause.nextStep : null,
  };
}
