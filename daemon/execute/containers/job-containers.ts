/** Stops a job's containers. All that it goes by is in the spool and in their engines. */

import type { Job, Running } from "../../../scheduler/model/job.ts";
import { MachineError } from "../../contract/errors.ts";
import { printable } from "../../contract/text/text.ts";
import { type Account, asUser } from "../../os/accounts.ts";
import { sleep } from "../../os/clock.ts";
import { markerOf, type ProcessInfo } from "../../os/processes.ts";
import type { JobsUnit } from "../jobs-unit.ts";
import { stopSentTo } from "../stop/notes.ts";
import type { Watch } from "../watch.ts";
import { type AsOwner, type Container, recordedEngines } from "./engine.ts";
import { isInContainer, isInContainerOf } from "./processes.ts";

const LOOK_MS = 500;
const RETRY_MS = 2000;
const TERM_TO_KILL_SECS = 5;
/** The job writes its own list of engines, so that list must not keep its GPUs for long. */
const MOST_ENGINES = 16;
const MOST_NAMED = 4;
const MOST_FAILURES = 20;
/** They pass signals on to a container. */
const CLIENT = /^(docker|podman|podman-remote|conmon)$/;

const STOPPED = {
  left: (which: string): string =>
    `The job's command ended and left ${which} running, so gflow stopped it. ` +
    "A job ends when its command does: run it without -d, or wait for it.",
  overdue: (which: string): string =>
    `The grace period was over, so gflow stopped ${which}. ` +
    "Only a container's first process gets the stop signal. If it needs longer to save, use --grace.",
  ended: (which: string): string => `The job has ended, so gflow stopped ${which}.`,
};

function named(containers: readonly Container[]): string {
  const names = containers.slice(0, MOST_NAMED).map(({ name }) => `container ${printable(name)}`);
  const more = containers.length - names.length;
  return names.join(", ") + (more > 0 ? ` and ${more} more` : "");
}

function lastLine(complaint: string): string {
  const line = complaint.split("\n").at(-1)!.slice(0, 300).replace(/[.?]$/, "");
  return printable(line) || "it gave no reason";
}

export class JobContainers {
  #found: Container[] = [];
  /** Every engine answered at the last look. */
  #isKnown = true;
  #lookedAt = -Infinity;
  #lastSignal?: string;

  constructor(
    readonly watch: Watch,
    readonly account: () => Account | undefined,
    readonly jobsUnit: JobsUnit | undefined,
  ) {}

  readonly #asOwner: AsOwner = (program) => {
    const account = this.account();
    if (!account) throw new MachineError("the job's account cannot be found");
    return this.jobsUnit?.asUser(account, program) ?? asUser(account, program);
  };

  /** As of the last look. */
  get areRunning(): boolean {
    return this.#running().length > 0 || (!this.#isKnown && this.#processes().length > 0);
  }

  /** A container gets the stop signal from its engine, and must not get it a second time. */
  readonly mustWait = ({ pid, name }: ProcessInfo): boolean =>
    this.#running().length > 0 && (CLIENT.test(name) || isInContainerOf(pid, this.watch.uid));

  async look(maxAgeMs = LOOK_MS): Promise<void> {
    if (performance.now() - this.#lookedAt < maxAgeMs) return;
    const engines = recordedEngines(this.watch.spool.containers, this.#asOwner);
    if (engines.length === 0) return;
    const asked = engines.slice(0, MOST_ENGINES);
    const answers = await Promise.all(asked.map((engine) => engine.list(this.watch.marker)));
    const found = new Map<string, Container>();
    this.#isKnown = asked.length === engines.length;
    if (!this.#isKnown) {
      this.#fail(`gflow asks only ${MOST_ENGINES} of the job's container engines.`);
    }
    for (const [n, answer] of answers.entries()) {
      if (typeof answer === "string") {
        this.#isKnown = false;
        const name = printable(asked[n].name);
        this.#fail(`gflow cannot ask ${name} for the job's containers: ${lastLine(answer)}.`);
      } else {
        for (const container of answer) found.set(container.id, container);
      }
    }
    this.#lookedAt = performance.now();
    this.#found = [...found.values()].map((container) => this.#withTrueState(container));
  }

  /** Docker lists a container as created until it has recorded the start, which can take seconds. */
  #withTrueState(container: Container): Container {
    if (container.hasStarted) return container;
    const hasStarted = this.#processes().some(({ pid }) => isInContainer(pid, container.id));
    return { ...container, hasStarted };
  }

  /** Called again and again during the grace period. The note keeps a later daemon from repeating it. */
  async signal({ spec, status }: Job<Running>, signal: string): Promise<void> {
    const { notebook } = this.watch;
    const kind = `container-${signal}`;
    const isSent = this.#lastSignal === signal || notebook.notes.some((note) => note.kind === kind);
    this.#lastSignal = signal;
    const running = this.#running();
    if (isSent || running.length === 0) return;
    this.watch.markStopping();
    const text = stopSentTo(status.stopping!.cause, spec, signal, named(running));
    notebook.announce({ kind, text });
    await this.#tell(running, "kill", `--signal=${signal}`);
  }

  /** Until none runs. What is in a stopped container is kept, unless it will not stop otherwise. */
  async stop(why: keyof typeof STOPPED): Promise<void> {
    const { notebook } = this.watch;
    await this.look(0);
    const running = this.#running();
    if (running.length > 0) this.watch.markStopping();
    // Also those that have not started, since the engine may be starting one just now.
    await this.#tell(this.#found, "stop", `-t=${TERM_TO_KILL_SECS}`);
    if (this.#found.length > 0) await this.look(0);
    if (running.length > 0 && !this.areRunning) {
      notebook.announce({ kind: "container-stopped", text: STOPPED[why](named(running)) });
    }
    const stubborn = this.#running();
    if (stubborn.length > 0) {
      const text = `${named(stubborn)} did not stop, so gflow removes it by force.`;
      notebook.announce({ kind: "container-removed", text });
      await this.#tell(stubborn, "rm", "--force");
    }
  }

  /** After the job's own processes have gone. A client may have started one more before it went. */
  async finish(): Promise<void> {
    await this.stop("ended");
    while (this.#processes().length > 0) {
      await sleep(RETRY_MS);
      const [left] = this.#processes();
      if (!left) return;
      this.#fail(
        "A container of the job still runs, and gflow cannot stop it. " +
          `The job keeps its GPUs until ${printable(left.name)} (pid ${left.pid}) has gone.`,
      );
      await this.stop("ended");
    }
  }

  #running(): Container[] {
    return this.#found.filter(({ hasStarted }) => hasStarted);
  }

  /** What /proc shows of the containers, for which no engine is needed. */
  #processes(): ProcessInfo[] {
    const { watch } = this;
    // It has never had an engine to ask.
    if (this.#lookedAt === -Infinity) return [];
    return watch.members({ anyUser: true }).filter(({ pid }) =>
      markerOf(pid) === watch.marker && isInContainerOf(pid, watch.uid)
    );
  }

  async #tell(containers: readonly Container[], verb: string, option: string): Promise<void> {
    const byEngine = [...Map.groupBy(containers, ({ engine }) => engine)];
    await Promise.all(byEngine.map(async ([engine, own]) => {
      const { ok, complaint } = await engine.run(verb, option, ...own.map(({ id }) => id));
      if (ok) return;
      // It is no failure if they have ended meanwhile.
      await this.look(0);
      const left = this.#running().filter(({ id }) => own.some((each) => each.id === id));
      if (left.length === 0) return;
      this.#fail(
        `${printable(engine.name)} ${verb} failed for ${named(left)}: ${lastLine(complaint)}.`,
      );
    }));
  }

  /** An engine's complaints can differ each time, and the notes are stored with the job. */
  #fail(text: string): void {
    const { notebook } = this.watch;
    const earlier = notebook.notes.filter(({ kind }) => kind === "container-failure");
    if (earlier.length < MOST_FAILURES) notebook.announce({ kind: "container-failure", text });
  }
}
