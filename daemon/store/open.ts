/** Loads the state at start-up, and decides the mode: normal, recovery or read-only. */

import type { Job } from "../../scheduler/model/job.ts";
import { plural } from "../../scheduler/model/units.ts";
import type { HistoryPage } from "../../scheduler/state/job-records.ts";
import type { Entry, State } from "../../scheduler/state/state.ts";
import { ABSENT, causeOf, unless, UserError } from "../contract/errors.ts";
import { DataFolder } from "../contract/paths.ts";
import { keepCopy } from "../os/files.ts";
import { type Journal, journalStore, readJournal } from "./journal.ts";
import { LogStore } from "./log-store.ts";
import { type Fault, readState, type Stored } from "./read-state.ts";
import { spooledIds, StateFiles } from "./state-files.ts";
import { readOnlyStore, type Store } from "./store.ts";

/** Where recovery starts its ids if no ceiling says how far the unreadable state had come. */
const UNKNOWN_ID_MARGIN = 1_000_000;

export interface OpenOptions {
  /** Go on with what can be read of damaged files. */
  readonly salvage?: boolean;
  readonly warn: (message: string) => void;
}

function refuseToSalvageNewer({ faults }: Stored): void {
  const newer = faults.find(({ kind }) => kind === "newer");
  if (!newer) return;
  throw new UserError(`${newer.path} is not damaged: ${newer.why}. Install that gflow again.`);
}

/** Throws what a start would because of these files, and changes none of them. */
export async function checkOpenable(folder: string, { salvage }: OpenOptions): Promise<void> {
  const files = new StateFiles(folder);
  files.generations();
  files.idCeiling();
  spooledIds(new DataFolder(folder).spool);
  if (salvage) refuseToSalvageNewer(await readState(files));
}

/** Fills `state`, which must be empty. */
export async function openStore(
  folder: string,
  state: State,
  options: OpenOptions,
): Promise<Store> {
  const files = new StateFiles(folder);
  const journal = await readJournal(files.journal);
  const history: HistoryPage[] = [];
  // A journal is checked against every stored job.
  const stored = await readState(files, journal.size === 0 ? history : undefined);
  if (options.salvage) refuseToSalvageNewer(stored);
  const fault = (options.salvage ? undefined : stored.faults[0]) ?? idClash(files, stored, journal);
  if (fault) return enterRecovery(files, state, fault, journal, options);

  state.jobs.startFrom(history);
  for (const entry of stored.entries) state.apply(entry);
  const incomplete = stored.hasGap || stored.faults.length > 0 || journal.damage !== undefined;
  // A journal that is whole has the last word on its jobs.
  if (journal.damage) mergeJournal(state, journal);
  const held = incomplete ? holdWaitingJobs(state) : 0;
  if (incomplete) failVanishedJobs(files, state);
  if (!journal.damage) mergeJournal(state, journal);
  if (!stored.position || incomplete || journal.size > 0) raiseNextId(files, state, incomplete);
  const trouble = { state_backup: null, journal: files.journal };
  if (journal.damage && !options.salvage) {
    const detail = `${files.journal} cannot be read: ${journal.damage}`;
    return readOnlyStore({ ...trouble, detail, journal_error: journal.damage });
  }
  try {
    const store = await resume(files, state, stored, journal, options);
    if (incomplete && held > 0) {
      options.warn(
        `Some changes to the state are missing, so ${plural(held, "waiting job")} that may have ` +
          "run already went on hold. See gqueue -s H, then gjob release or gcancel.",
      );
    }
    return store;
  } catch (error) {
    const detail = `${folder} cannot be written: ${causeOf(error)}`;
    return readOnlyStore({ ...trouble, detail, journal_error: causeOf(error) });
  }
}

async function resume(
  files: StateFiles,
  state: State,
  stored: Stored,
  journal: Journal,
  { warn }: OpenOptions,
): Promise<Store> {
  const { position, importedFrom, faults } = stored;
  files.sync();
  if (position && faults.length === 0 && journal.size === 0) return new LogStore(files, position);

  for (const { path } of faults) warn(`Kept the damaged file as ${keepCopy(path, "corrupt")}`);
  if (journal.size > 0) keepCopy(files.journal, "merged");
  const generations = files.generations();
  if (importedFrom) {
    // Logs of ours beside a file of Rust gflow's are from before a downgrade.
    for (const path of generations.map((generation) => files.log(generation))) {
      if (Deno.statSync(path).size > 0) keepCopy(path, "superseded");
      Deno.removeSync(path);
    }
    if (importedFrom === files.snapshot) keepCopy(importedFrom, "rust");
  }

  const generation = (generations.at(-1) ?? 0) + 1;
  const store = new LogStore(files, { generation, snapshotBytes: 0, logBytes: 0 });
  const entries = state.entries();
  files.coverIds(entries);
  await store.compact(entries);
  if (importedFrom) {
    // A copy of state.json is also the mark that it has been imported.
    const kept = importedFrom === files.snapshot ? `${importedFrom}.rust.*` : importedFrom;
    if (unless(ABSENT, () => Deno.statSync(files.legacyJson))) keepCopy(files.legacyJson, "rust");
    warn(`Imported ${plural(state.jobs.size, "job")} from Rust gflow. The original is ${kept}`);
  }
  if (journal.size > 0) {
    using file = Deno.openSync(files.journal, { write: true, truncate: true });
    file.syncSync();
  }
  return store;
}

/** The unreadable state is left out altogether: any waiting job in it may have run since. */
function enterRecovery(
  files: StateFiles,
  state: State,
  fault: Fault,
  journal: Journal,
  { warn }: OpenOptions,
): Store {
  mergeJournal(state, journal);
  const trouble = {
    detail: `${fault.path} cannot be read: ${fault.why}`,
    state_backup: backUp(fault, warn),
    journal: files.journal,
    journal_error: journal.damage ?? null,
  };
  if (journal.damage) return readOnlyStore(trouble);
  try {
    skipHiddenIds(files, state);
    return journalStore(files, journal, trouble);
  } catch (error) {
    return readOnlyStore({ ...trouble, journal_error: causeOf(error) });
  }
}

/** Recovery mode leaves the file itself alone, so it can do without the copy. */
function backUp({ path, kind }: Fault, warn: OpenOptions["warn"]): string | null {
  try {
    return keepCopy(path, kind === "newer" ? "backup" : "corrupt");
  } catch (error) {
    warn(`Cannot keep a copy of ${path}: ${causeOf(error)}`);
    return null;
  }
}

function skipHiddenIds(files: StateFiles, state: State): void {
  const logged = files.highestLoggedJob();
  const firstId = Math.max(files.idCeiling() ?? logged + UNKNOWN_ID_MARGIN + 1, logged + 1);
  state.settings = {
    ...state.settings,
    nextJobId: Math.max(state.settings.nextJobId, firstId),
    nextReservationId: Math.max(state.settings.nextReservationId, firstId),
  };
}

function mergeJournal(state: State, journal: Journal): void {
  const before = state.settings;
  for (const entry of journal.entries) state.apply(entry);
  const after = state.settings;
  state.settings = {
    ...before,
    ...after,
    // Recovery mode knew nothing of the indices that the stored jobs go by.
    gpuRoster: before.gpuRoster ?? after.gpuRoster,
    nextJobId: Math.max(before.nextJobId, after.nextJobId),
    nextReservationId: Math.max(before.nextReservationId, after.nextReservationId),
  };
}

/** Two different jobs under one id: the state that was put back is not this folder's own. */
export function idClash(files: StateFiles, stored: Stored, journal: Journal): Fault | undefined {
  if (journal.entries.length === 0) return undefined;
  const jobsIn = (entries: Entry[]): Map<number, Job | undefined> =>
    new Map(entries.flatMap((entry) => entry[0] === "job" ? [[entry[1], entry[2]]] : []));
  const old = jobsIn(stored.entries);
  for (const [id, job] of jobsIn(journal.entries)) {
    const other = old.get(id);
    if (!job || !other || other.submittedAt === job.submittedAt) continue;
    const why = `its job ${id} is not the job ${id} of ${files.journal}; move one of the two away`;
    return { kind: "corrupt", path: stored.importedFrom ?? files.snapshot, why };
  }
}

/** No id is given twice, whatever has become of the state that knew it. */
function raiseNextId(files: StateFiles, state: State, incomplete: boolean | undefined): void {
  const nextJobId = Math.max(
    state.settings.nextJobId,
    (state.jobs.list({ descending: true }).next().value?.id ?? 0) + 1,
    files.highestLoggedJob() + 1,
    incomplete ? files.idCeiling() ?? 0 : 0,
  );
  state.settings = { ...state.settings, nextJobId };
}

function holdWaitingJobs(state: State): number {
  const queued = state.jobs.list({ live: true }).filter((job) => job.status.state === "Queued");
  const jobs = queued.toArray();
  for (const job of jobs) state.apply(["job", job.id, { ...job, status: { state: "Hold" } }]);
  return jobs.length;
}

/** A running job that has left the spool has ended. Taken up as it is, it would start again. */
function failVanishedJobs(files: StateFiles, state: State): void {
  const spooled = new Set(spooledIds(new DataFolder(files.folder).spool));
  const reason = { kind: "system", message: "the record of its end was lost" } as const;
  for (const job of [...state.jobs.running()].filter(({ id }) => !spooled.has(id))) {
    const { startedAt, gpuIds } = job.status;
    const status = { state: "Failed", startedAt, finishedAt: Date.now(), gpuIds, reason } as const;
    state.apply(["job", job.id, { ...job, status }]);
  }
}
