/** The sizes beyond which gflow refuses. docs/user-guide.md lists them for users. */

const KIB = 1024;
const MIB = 1024 * KIB;

export const MAX_BATCH_JOBS = 100_000;
/** Job ids in one argument or request, and dependencies of one job. */
export const MAX_IDS = 100_000;
/** Ids and counts are 32 bits wide in the API. */
export const MAX_NUMBER = 0xffff_ffff;
export const MAX_GPU_INDEX = 9999;
export const MAX_RANGE_VALUES = 10_000;
export const MAX_SCRIPT_BYTES = 4 * MIB;
export const MAX_SNAPSHOT_BYTES = 256 * MIB;
export const MAX_ENVIRONMENT_BYTES = 1 * MIB;
export const MAX_COMMAND_BYTES = 512 * KIB;
/** The kernel takes 128 KiB in one argument or variable; the rest is room for gflow's own use. */
export const MAX_WORD_BYTES = 127 * KIB;
export const MAX_REQUEST_BYTES = 64 * MIB;
/** What all jobs of a batch may take in the state, together. */
export const MAX_BATCH_BYTES = 256 * MIB;
export const MAX_NAME_CHARS = 200;
export const MAX_PROJECT_CHARS = 64;
export const MAX_GRACE_SECS = 86_400;
/** A hundred years. */
export const MAX_DURATION_SECS = 100 * 365 * 24 * 3600;
/** The year 9999. */
export const MAX_UNIX_SECS = 253_402_300_799;

export function formatLimit(bytes: number): string {
  return bytes < MIB ? `${bytes / KIB} KiB` : `${bytes / MIB} MiB`;
}
