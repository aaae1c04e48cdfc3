/** Every route is either described in one of these tables, or internal. */

import { CHANGING, READING, SUBMITTING } from "./job-operations.ts";
import { DAEMON, GPUS, MONITORING, SHARING } from "./machine-operations.ts";
import type { Operations } from "./operation.ts";

/** By the tag that they get in the description. */
export const OPERATIONS: Readonly<Record<string, Operations>> = {
  submitting: SUBMITTING,
  reading: READING,
  changing: CHANGING,
  gpus: GPUS,
  sharing: SHARING,
  daemon: DAEMON,
  monitoring: MONITORING,
};

/** The dashboard's routes change with its page, and are promised to no one else. */
export function isInternal(path: string): boolean {
  return path === "/ui" || path.startsWith("/ui/");
}
