/** The names of the files that hold the state. */

import type { Entry } from "../../scheduler/state/state.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import {
  inspect,
  listFolder,
  syncFile,
  syncFolder,
  syncParents,
  writeDurably,
} from "../os/files.ts";

/** Ids are set aside this many at a time, so that the ceiling is seldom written. */
const ID_BLOCK = 1000;

export class StateFiles {
  readonly snapshot: string;
  readonly legacyJson: string;
  readonly journal: string;
  readonly #ceiling: string;
  #coveredTo?: number;

  constructor(readonly folder: string) {
    this.snapshot = `${folder}/state.msgpack`;
    this.legacyJson = `${folder}/state.json`;
    this.journal = `${folder}/state.journal.jsonl`;
    this.#ceiling = `${folder}/id-ceiling`;
  }

  log(generation: number): string {
    return `${this.folder}/state.${generation}.log`;
  }

  /** Of the logs that exist, ascending. */
  generations(): number[] {
    return numbersIn(this.folder, /^state\.(\d+)\.log$/).sort((a, b) => a - b);
  }

  /**
   * A daemon that was killed may have left writes that are only in memory. They have been read, and
   * will be acted on, so a power cut must no longer undo them.
   */
  sync(): void {
    const logs = this.generations().map((generation) => this.log(generation));
    for (const path of [...logs, this.journal]) unless(ABSENT, () => syncFile(path));
    syncFolder(this.folder);
    // No daemon has written here yet, so the directory itself may be new.
    if (logs.length === 0) syncParents(this.folder);
  }

  /** No job has this id or a higher one. It is known even when the state cannot be read. */
  idCeiling(): number | undefined {
    const text = inspect(this.#ceiling, Deno.readTextFileSync);
    return text && /^\d{1,10}\n$/.test(text) ? Number(text) : undefined;
  }

  /** Raises the ceiling above the ids that these entries give out. Call it before storing them. */
  coverIds(entries: readonly Entry[]): void {
    this.#coveredTo ??= this.idCeiling() ?? 0;
    for (const [table, , value] of entries) {
      if (table !== "settings" || value.nextJobId <= this.#coveredTo) continue;
      const ceiling = (Math.floor(value.nextJobId / ID_BLOCK) + 1) * ID_BLOCK + 1;
      writeDurably(this.#ceiling, new TextEncoder().encode(`${ceiling}\n`));
      this.#coveredTo = ceiling;
    }
  }

  highestLoggedJob(): number {
    return numbersIn(`${this.folder}/logs`, /^(\d{1,10})\.log$/).reduce(
      (a, b) => Math.max(a, b),
      0,
    );
  }
}

function numbersIn(folder: string, pattern: RegExp): number[] {
  return listFolder(folder).flatMap((name) => pattern.exec(name)?.[1] ?? []).map(Number);
}

/** The jobs that have files in a spool folder. */
export function spooledIds(folder: string): number[] {
  return [...new Set(numbersIn(folder, /^(\d+)\./))];
}
