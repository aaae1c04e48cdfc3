/** What the daemon asks of the programs that it runs as a job's owner, for a cluster. */

import type { CodeSnapshot } from "../../../scheduler/model/spec.ts";

/** For `gflow __pack`. */
export interface PackRequest {
  readonly cluster: string;
  readonly directory: string;
  /** Code that was frozen at submission. */
  readonly snapshot?: CodeSnapshot;
  readonly script?: string;
  /** The submitter's, by which editable installs are found. */
  readonly searchPath?: string;
  readonly condaPrefix?: string;
  /** Those of these that exist here are made there too. They start at the job's directory. */
  readonly directories: readonly string[];
}

export interface Packed extends CodeSnapshot {
  /** For files that last only while the code is sent. */
  readonly scratch: string;
  /** Base64. Unset if this machine has no such file. */
  readonly script?: string;
  /** From the root of the work tree. */
  readonly directories: readonly string[];
}

/** For `gflow __deliver`. */
export interface DeliveryRequest {
  readonly jobId: number;
  readonly from: string;
  readonly to: string;
  /** What `to` stands for on the cluster, for the sake of links. */
  readonly thereAs: readonly string[];
  /** A file that has changed since then is set aside, and not overwritten. */
  readonly since: number;
  readonly snapshot?: string;
}

export interface Delivery {
  /** The new names of the files that were in the way. */
  readonly setAside: readonly string[];
}

/** Either program prints one of these as JSON. A `refusal` lasts until the owner acts. */
export type Outcome<Result> = { readonly result: Result } | { readonly refusal: string };

/** Where rsync keeps a file that has not arrived whole. */
export const PARTIAL_DIRECTORY = ".gflow-partial";
