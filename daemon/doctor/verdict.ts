/** What a check says, and how checks are run. */

import { causeOf, UserError } from "../contract/errors.ts";
import type { Finding } from "../contract/wire.ts";

export type Verdict = Omit<Finding, "topic">;
type Verdicts = Verdict | readonly Verdict[];
/** A topic, and a check of it. A topic may have several. */
export type Check = readonly [topic: string, check: () => Verdicts | Promise<Verdicts>];

export const ok = (text: string): Verdict => ({ level: "ok", text });
export const warning = (text: string, fix: string): Verdict => ({ level: "warning", text, fix });
export const problem = (text: string, fix: string): Verdict => ({ level: "problem", text, fix });

/** A check that fails is a problem itself, and does not stop the others. */
export async function runChecks(checks: readonly Check[]): Promise<Finding[]> {
  const findings = checks.map(async ([topic, check]) => {
    const verdicts = await Promise.try(check).catch((error) => {
      const cause = error instanceof UserError ? error.message : causeOf(error);
      return problem(`cannot tell: ${cause}`, "Fix that, then run gflow doctor again");
    });
    return [verdicts].flat().map((verdict) => ({ topic, ...verdict }));
  });
  return (await Promise.all(findings)).flat();
}
