/**
 * Which of a job's processes get the stop signal now. It is asked again as they go, so one that is
 * passed over gets its turn. A program that saves must hear the signal exactly once, and must keep
 * what it needs while it saves: its workers, its launcher, and whatever reads its output.
 */

import { signalNumber } from "../../contract/signals.ts";
import type { Member } from "./members.ts";

/** `all` is as Ctrl-C and Slurm do it. `main` starts with the programs that handle the signal. */
export type Reach = "all" | "main";

export interface Delivery {
  readonly to: Member;
  readonly signal: Deno.Signal;
}

const SHELL = /^(ba|da|a|z|k|mk|c|tc|fi|)sh$/;
/**
 * They pass a signal on, so their program would get it twice. `conda run` dies of it instead, with
 * the output that it has collected, and its program then dies of the next print.
 */
const FORWARDER = /^(timeout|uv|uvx|pixi|tini|dumb-init|conda)$/;
/** On a pipe, they end by themselves when their input does. */
const FILTER = /^(tee|cat|ts|[ef]?grep|sed|[gm]?awk|tr|cut|tail|pv|logger|gzip|zstd|xz)$/;
/** PyTorch's, which catch SIGTERM only to die of it. */
const DATA_WORKER = "pt_data_worker";

const bitOf = (signal: Deno.Signal): number => 1 << signalNumber(signal) - 1;
const has = (mask: number, signal: Deno.Signal): boolean => (mask & bitOf(signal)) !== 0;

export const isShell = ({ name }: Pick<Member, "name">): boolean => SHELL.test(name);

/** One of gflow's own, which ends by itself after the rest. */
const HELPER = /^gflow-(writeback|follow|warn)$/;

const isFilter = ({ readsPipe, name }: Member): boolean =>
  readsPipe !== undefined && FILTER.test(name);

function handles(member: Member, signal: Deno.Signal): boolean {
  if (member.name === DATA_WORKER || FORWARDER.test(member.name) || HELPER.test(member.name)) {
    return false;
  }
  return has(member.caught, signal);
}

/** A job's processes, and how they stand to each other. */
export class Family {
  readonly #byPid: ReadonlyMap<number, Member>;
  readonly #children: ReadonlyMap<number, Member[]>;

  constructor(readonly members: readonly Member[]) {
    this.#byPid = new Map(members.map((member) => [member.pid, member]));
    this.#children = Map.groupBy(members, ({ parent }) => parent);
  }

  ancestorsOf(member: Member): Member[] {
    const found = new Set([member]);
    for (const { parent } of found) {
      if (this.#byPid.has(parent)) found.add(this.#byPid.get(parent)!);
    }
    return [...found].slice(1);
  }

  descendantsOf(member: Member): Member[] {
    const found = new Set([member]);
    for (const { pid } of found) {
      for (const child of this.#children.get(pid) ?? []) found.add(child);
    }
    return [...found].slice(1);
  }

  isHelper(member: Member): boolean {
    return [member, ...this.ancestorsOf(member)].some(({ name }) => HELPER.test(name));
  }

  /** It passes signals on to what it has started, or kills that after a time of its own. */
  isLauncher(member: Member): boolean {
    const below = this.descendantsOf(member);
    if (FORWARDER.test(member.name)) return below.length > 0;
    return !member.isRank && !isShell(member) && below.some(({ isRank }) => isRank);
  }

  /** The ranks that it has started as torchrun does, each in a process group that it signals whole. */
  ranksOf(member: Member): Member[] {
    if (!this.isLauncher(member) || FORWARDER.test(member.name)) return [];
    const children = this.#children.get(member.pid) ?? [];
    return children.filter(({ isRank, pid, group }) => isRank && group === pid);
  }

  /** It, or what started it, reads the output of another of the job's processes. */
  isDownstream(member: Member): boolean {
    return [member, ...this.ancestorsOf(member)].some(({ pid, readsPipe }) =>
      readsPipe !== undefined &&
      this.members.some((other) => other.pid !== pid && other.writesPipes.includes(readsPipe))
    );
  }

  /** It only waits for a program below it that handles the signal. */
  wraps(member: Member, signal: Deno.Signal): boolean {
    if (handles(member, signal) && !isShell(member)) return false;
    return this.descendantsOf(member).some((each) => handles(each, signal));
  }

  /** A program above it handles the signal, and may need it meanwhile. */
  isWorker(member: Member, signal: Deno.Signal): boolean {
    return this.ancestorsOf(member).some((each) => this.isHandler(each, signal));
  }

  /** A shell starts a command with `&` with SIGQUIT ignored. Bash itself always ignores that. */
  isInBackground(member: Member): boolean {
    const below = isShell(member) ? this.descendantsOf(member) : [member];
    const programs = below.filter((each) => !isShell(each));
    return programs.length > 0 && programs.every(({ ignored }) => has(ignored, "SIGQUIT"));
  }

  /**
   * It would die of the signal, which a script above it traps in order to tell it in its own way.
   * That works only in the background: a trap does not run until a command in the foreground ends.
   */
  isLeftToTrap(member: Member, signal: Deno.Signal): boolean {
    if (handles(member, signal) || has(member.ignored, signal)) return false;
    if (!this.isInBackground(member)) return false;
    return this.ancestorsOf(member).some((each) =>
      isShell(each) && handles(each, signal) && !this.wraps(each, signal)
    );
  }

  isHandler(member: Member, signal: Deno.Signal): boolean {
    return handles(member, signal) && !isShell(member) && !this.isLauncher(member);
  }
}

function mustWait(family: Family, member: Member, signal: Deno.Signal, reach: Reach): boolean {
  if (family.isLauncher(member)) return true;
  const ignores = has(member.ignored, signal);
  if ((ignores || reach === "main") && family.isWorker(member, signal)) return true;
  if (reach === "all") return false;
  return family.wraps(member, signal) || family.isLeftToTrap(member, signal);
}

/**
 * The torchruns that pass the signal on, or have done so. One that has not heard of the stop takes
 * the first rank that exits with an error for a crash, and sends SIGTERM to those that still save.
 * But it also signals the ranks' workers, so `main` has to go round it.
 */
function relaysAmong(
  family: Family,
  waiting: ReadonlySet<number>,
  signal: Deno.Signal,
  reach: Reach,
): Member[] {
  if (reach === "main") return [];
  return family.members.filter((member) => {
    const ranks = family.ranksOf(member);
    if (ranks.length === 0 || !handles(member, signal)) return false;
    if (!waiting.has(member.pid)) return true;
    return ranks.every(({ pid, ignored }) => waiting.has(pid) && !has(ignored, signal));
  });
}

/** A program that has had the signal may drop its handler long before it ends, as Trainer does. */
function withHandlersKept(
  { members }: Family,
  waiting: ReadonlySet<number>,
  signal: Deno.Signal,
): Family {
  const keep = (member: Member): Member => ({ ...member, caught: member.caught | bitOf(signal) });
  return new Family(members.map((member) => waiting.has(member.pid) ? member : keep(member)));
}

/** `waiting` are the pids that have not had a signal yet. */
export function planSignals(
  found: Family,
  waiting: ReadonlySet<number>,
  signal: Deno.Signal,
  reach: Reach,
): Delivery[] {
  const family = withHandlersKept(found, waiting, signal);
  const programs = family.members.filter((member) => !isFilter(member) && !family.isHelper(member));
  // Two programs that feed each other would wait for ever.
  const hasSource = programs.some((member) => !family.isDownstream(member));
  const relays = relaysAmong(family, waiting, signal, reach);
  const relayedGroups = relays.flatMap((relay) => family.ranksOf(relay)).map(({ group }) => group);
  return programs
    .filter((member) => waiting.has(member.pid) && !relayedGroups.includes(member.group))
    .filter((member) => relays.includes(member) || !mustWait(family, member, signal, reach))
    .filter((member) => !hasSource || !family.isDownstream(member))
    .map((to): Delivery => ({ to, signal: has(to.ignored, signal) ? "SIGTERM" : signal }))
    .filter(({ to, signal }) => !has(to.ignored, signal));
}

/** The job's main programs that have a handler for SIGTERM. */
export function termHandlers(family: Family): Member[] {
  return family.members.filter((member) =>
    family.isHandler(member, "SIGTERM") && !family.isWorker(member, "SIGINT") &&
    !family.isWorker(member, "SIGTERM")
  );
}
