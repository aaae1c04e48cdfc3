/** Gives each process of a job that is being stopped its signal, once, when its turn has come. */

import type { Job, Running } from "../../../scheduler/model/job.ts";
import { unless } from "../../contract/errors.ts";
import { ownerOf, type ProcessInfo, signal } from "../../os/processes.ts";
import type { StopRecord } from "../notebook.ts";
import type { Watch } from "../watch.ts";
import { condasAmong, ranksAmong, withPipes } from "./members.ts";
import { type Delivery, Family, isShell, planSignals, termHandlers } from "./plan.ts";
import type { StopTerms } from "./terms.ts";
import * as notes from "./notes.ts";

/** A process that was passed over has this long to end by itself, once its turn has come. */
const OWN_END_MS = 500;

/** What a script has started since it got SIGINT, as bash does once a program has handled that. */
export function nextCommands(
  record: StopRecord | undefined,
  members: readonly ProcessInfo[],
): ProcessInfo[] {
  if (record?.signal !== "SIGINT") return [];
  const isOriginal = ({ pid, start }: ProcessInfo): boolean => record.originals[pid] === start;
  const scripts = members.filter((each) =>
    isShell(each) && isOriginal(each) && !record.waiting.includes(each.pid)
  );
  return members.filter((each) =>
    !isOriginal(each) && scripts.some(({ pid }) => pid === each.parent)
  );
}

export class Signaller {
  #ranks?: ReadonlySet<number>;
  #condas?: ReadonlySet<number>;
  readonly #dueSince = new Map<number, number>();

  /** `byGroup`: a process group may be signalled as a whole. `mustWait`: its turn has not come. */
  constructor(
    readonly watch: Watch,
    readonly byGroup: boolean,
    readonly mustWait: (member: ProcessInfo) => boolean,
  ) {}

  /** Called again and again during the grace period. */
  async step(job: Job<Running>, terms: StopTerms): Promise<void> {
    const { notebook, foundStopping } = this.watch;
    // Release 1.0.0 began this stop, and a second signal would break off the checkpoint.
    if (foundStopping && !notebook.stop) return;
    if (!this.#ranks || !this.#condas) {
      const first = this.watch.members();
      [this.#ranks, this.#condas] = await Promise.all([ranksAmong(first), condasAmong(first)]);
    }
    const members = this.watch.members();
    if (members.length === 0) return;
    if (notebook.stop?.signal === terms.signal) this.#continue(notebook.stop, terms, members);
    else this.#begin(job, terms, members);
  }

  #familyOf(members: readonly ProcessInfo[]): Family {
    return new Family(members.map((each) => ({
      ...withPipes(each),
      name: this.#condas!.has(each.pid) ? "conda" : each.name,
      isRank: this.#ranks!.has(each.pid),
    })));
  }

  #begin({ spec, status }: Job<Running>, terms: StopTerms, members: readonly ProcessInfo[]): void {
    const { notebook } = this.watch;
    const family = this.#familyOf(members);
    const everyone = new Set(members.map(({ pid }) => pid));
    const plan = terms.signal === "SIGKILL"
      ? family.members.map((to) => ({ to, signal: terms.signal }))
      : planSignals(family, everyone, terms.signal, terms.reach).filter(({ to }) =>
        !this.mustWait(to)
      );
    const originals = Object.fromEntries(members.map(({ pid, start }) => [pid, start]));
    this.#record({ signal: terms.signal, originals, waiting: [...everyone] }, plan);
    this.watch.markStopping();

    const { cause } = status.stopping!;
    const hearing = plan.filter(({ signal }) => signal === terms.signal).map(({ to }) => to);
    const deaf = plan.filter(({ signal }) => signal !== terms.signal).map(({ to }) => to);
    if (hearing.length > 0) notebook.announce(notes.signalled(cause, spec, terms.signal, hearing));
    if (deaf.length > 0) notebook.announce(notes.ignoredSignal(cause, spec, terms.signal, deaf));
    const reached = hearing.flatMap((each) => [each, ...family.ranksOf(each)]);
    const handlers = termHandlers(family).filter((each) => reached.includes(each));
    if (terms.signal === "SIGINT" && handlers.length > 0) {
      notebook.note(notes.handlesTerm(handlers));
    }

    const groups = this.byGroup && terms.reach === "all"
      ? this.#wholeGroups(plan, terms.signal)
      : [];
    for (const group of groups) unless(["ESRCH"], () => Deno.kill(-group, terms.signal));
    this.#send(plan.filter(({ to }) => !groups.includes(to.group)));
  }

  /**
   * The process groups of which every process gets this signal. These get it in one call, as from
   * Ctrl-C: a shell goes on with its script if the child that it has just started misses SIGINT.
   */
  #wholeGroups(plan: readonly Delivery[], name: Deno.Signal): number[] {
    if (name === "SIGKILL") return [];
    const planned = new Map(plan.map(({ to, signal }) => [to.pid, signal]));
    const { originals } = this.watch.notebook.stop!;
    const isPassedOver = ({ pid }: ProcessInfo): boolean =>
      pid in originals
        ? planned.get(pid) !== name
        : (ownerOf(pid) ?? this.watch.uid) !== this.watch.uid;
    const spoiled = this.watch.members({ anyUser: true }).filter(isPassedOver).map(({ group }) =>
      group
    );
    // A group's id is its leader's pid, so these were made by the job.
    const own = new Set([this.watch.report.runner!.pid, ...planned.keys()]);
    const groups = new Set(plan.map(({ to }) => to.group));
    return [...groups].filter((group) => own.has(group) && !spoiled.includes(group));
  }

  #continue(record: StopRecord, terms: StopTerms, members: readonly ProcessInfo[]): void {
    if (record.waiting.length === 0) return;
    // What has started since is a handler's work, or the next line of a script.
    const originals = members.filter(({ pid, start }) => record.originals[pid] === start);
    const turns = planSignals(
      this.#familyOf(originals),
      new Set(record.waiting),
      terms.signal,
      terms.reach,
    );
    const due = turns.filter(({ to }) => !this.mustWait(to) && this.#hasHadItsTime(to.pid));
    if (due.length === 0) return;
    const whole = this.#familyOf(members);
    const nextLines = due.filter(({ to }) => isShell(to)).flatMap(({ to, signal }) =>
      whole.descendantsOf(to).filter(({ pid }) => !(pid in record.originals)).map((to) => ({
        to,
        signal,
      }))
    );
    this.#record(record, due);
    this.watch.notebook.announce(notes.remaining([...due, ...nextLines]));
    this.#send([...due, ...nextLines]);
  }

  #hasHadItsTime(pid: number): boolean {
    if (!this.#dueSince.has(pid)) this.#dueSince.set(pid, performance.now());
    return performance.now() - this.#dueSince.get(pid)! >= OWN_END_MS;
  }

  /** Before the signals, so that no later daemon sends them again. */
  #record(record: StopRecord, plan: readonly Delivery[]): void {
    const served = new Set(plan.map(({ to }) => to.pid));
    const waiting = record.waiting.filter((pid) => !served.has(pid));
    this.watch.notebook.recordStop({ ...record, waiting });
  }

  /** Parents first, so that a shell has the signal by the time that it sees its child go. */
  #send(plan: readonly Delivery[]): void {
    const uid = this.watch.uid!;
    const inOrder = plan.toSorted((a, b) => a.to.start - b.to.start || a.to.pid - b.to.pid);
    for (const { to, signal: name } of inOrder) signal(to, uid, name);
    for (const member of this.watch.members()) if (member.suspended) signal(member, uid, "SIGCONT");
  }
}
