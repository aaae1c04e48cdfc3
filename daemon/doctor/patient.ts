/** What `gflow doctor` has learned by asking, before it looks for itself. */

import type { Config } from "../contract/config/schema.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { DaemonStatus, Finding, Info, WireJob } from "../contract/wire.ts";

export interface Answers {
  readonly status: DaemonStatus;
  readonly info: Info;
  /** Everyone's running jobs, or why the daemon did not list them. */
  readonly running: readonly WireJob[] | string;
  /** What the daemon found, or why it has not examined itself. */
  readonly checkup: readonly Finding[] | NoCheckup;
}

export interface NoCheckup {
  /** Of the HTTP answer, if there was one. */
  readonly status?: number;
  readonly message: string;
}

export interface Patient {
  /** The daemon's, where the caller can read it. */
  readonly config?: Config;
  readonly configFiles: readonly string[];
  /** The daemon's. */
  readonly folder: DataFolder;
  /** Whether that is on this machine, and the caller may read its files. */
  readonly canSeeFolder: boolean;
  /** A system daemon is set up on this machine, whether or not it is the one examined. */
  readonly hasSystemDaemon: boolean;
  /** Unset if the daemon does not answer. */
  readonly answers?: Answers;
  /** Why it does not, unless nothing listens. */
  readonly silence?: string;
}

export function checkupOf({ answers }: Patient): readonly Finding[] | undefined {
  return answers && !("message" in answers.checkup) ? answers.checkup : undefined;
}

/** A gflowd command, as it must be typed for this daemon. */
export function gflowd({ system }: DataFolder, command: string): string {
  return system ? `sudo gflowd ${command} --system` : `gflowd ${command}`;
}
