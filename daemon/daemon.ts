/** Puts the daemon together, and takes it down. */

import { NvidiaSmi } from "../gpu/nvidia-smi.ts";
import { simulatedGpus } from "../gpu/simulated.ts";
import { rebaseTicks, reviewGpuOverride } from "../scheduler/events/controls.ts";
import { settleDependencies } from "../scheduler/events/dependencies.ts";
import { shownState } from "../scheduler/model/job.ts";
import { isAmong } from "../scheduler/model/machine.ts";
import { State } from "../scheduler/state/state.ts";
import { describeExposure, EXPOSURE_FIX, watchTokenExposure } from "./access/exposed-token.ts";
import { Gatekeeper } from "./access/identity.ts";
import { listen } from "./access/listen.ts";
import { createApp } from "./api/app.ts";
import { Clusters } from "./cluster/clusters.ts";
import type { Config } from "./contract/config/schema.ts";
import { readToken } from "./contract/config/token.ts";
import { environmentAsText } from "./contract/environment.ts";
import { attempt, causeOf, messageOf } from "./contract/errors.ts";
import { type DataFolder, SocketFolder } from "./contract/paths.ts";
import { isRestarting } from "./contract/restart-mark.ts";
import { findProgram } from "./contract/search-path.ts";
import { callerEnvironment, ownCommand } from "./contract/self.ts";
import { THIS_BUILD } from "./contract/version.ts";
import { Events } from "./engine/events.ts";
import { Loop, type Outcome } from "./engine/loop.ts";
import { policyOf } from "./engine/policy.ts";
import { Fences } from "./execute/fence/fences.ts";
import { JobsUnit } from "./execute/jobs-unit.ts";
import { LaunchPauses } from "./execute/launch-pauses.ts";
import { Launcher } from "./execute/launcher.ts";
import { ownersAccounts } from "./execute/owners.ts";
import { keepDisksUntilJobsEnd, stopAllJobs } from "./execute/shutdown.ts";
import { Supervisor } from "./execute/supervisor.ts";
import { Trials } from "./execute/trial.ts";
import type { Watch } from "./execute/watch.ts";
import { Notifier } from "./notify/notifier.ts";
import { GpuMonitor } from "./observe/gpu-monitor.ts";
import { gpuSignOf } from "./observe/gpu-signs.ts";
import { InputMonitor } from "./observe/input-monitor.ts";
import { MetricKeeper } from "./observe/metrics/keeper.ts";
import { Observer } from "./observe/observer.ts";
import { UsageMeter } from "./observe/usage-meter.ts";
import { Accounts, ownAccount } from "./os/accounts.ts";
import { sleep } from "./os/clock.ts";
import { guarded, noteFailure } from "./os/health.ts";
import { log } from "./os/log.ts";
import { wearDaemonMarker } from "./os/processes.ts";
import { adoptChildren, becomeProgram, type Program, SYSTEM_PATH } from "./os/programs.ts";
import { avoidOomKiller, isDaemonUnit, machineIsShuttingDown } from "./os/systemd.ts";
import { Blobs } from "./store/blobs.ts";
import { checkFolder, claimFolder } from "./store/claim-folder.ts";
import { openStore } from "./store/open.ts";
import { noticeOf } from "./store/store.ts";

const FOLDER_CHECK_MS = 5000;

export interface DaemonOptions {
  readonly config: Config;
  /** The files that it was read from. */
  readonly configFiles: readonly string[];
  readonly folder: DataFolder;
  /** The flags to start it with again. */
  readonly flags: readonly string[];
  /** `--gpus` was typed for this start, and not carried over by a reload. */
  readonly gpusFlagGiven: boolean;
  readonly salvage: boolean;
  /** The machine is going down, and no daemon ran: this one only stops the jobs, and exits. */
  readonly onlyToStopJobs: boolean;
  readonly warn: (message: string) => void;
}

/** Resolves once the daemon answers. It then runs until a signal or a request ends the process. */
export async function startDaemon(options: DaemonOptions): Promise<void> {
  const { config, folder, warn } = options;
  let shutDown = (): void => Deno.exit(0);
  let reload = (): void => {};
  const isUnit = isDaemonUnit();
  // Now, because a compiled program loses its own path once an upgrade replaces the file.
  const successor = isUnit ? successorOf(options) : undefined;
  handleSignals(() => shutDown(), () => reload());
  adoptChildren();
  await claimFolder(folder);
  const marksJobs = wearDaemonMarker();

  const memoryMb = Math.floor(Deno.systemMemoryInfo().total / 2 ** 20);
  const machine = { cards: [], cardsKnown: false, memoryMb, shuttingDown: options.onlyToStopJobs };
  const state = new State(policyOf(config), machine);
  const [account, store, jobsUnit] = await Promise.all([
    ownAccount(),
    openStore(folder.path, state, options),
    JobsUnit.find(folder.system, warn),
  ]);
  if (jobsUnit && folder.system) avoidOomKiller();
  if (store.trouble) warn(noticeOf(store.trouble));

  const loop = new Loop(state, store, folder.path);
  const blobs = new Blobs(folder.blobs);
  const fences = folder.system ? new Fences(config, state, jobsUnit) : undefined;
  const launcher = createLauncher(options, blobs, jobsUnit, fences);
  const accounts = new Accounts();
  const accountOf = folder.system ? ownersAccounts(accounts) : () => Promise.resolve(account);
  const events = new Events(loop);
  const pauses = new LaunchPauses(loop, events, config.daemon.hold_after_secs * 1000);
  const clusters = new Clusters(loop, events, config.clusters, launcher, accountOf);
  const supervisor: Supervisor = new Supervisor(
    loop,
    launcher,
    pauses,
    accountOf,
    (job, ending) => ({
      usage: meter.usageOf(job),
      gpuSign: gpuSignOf(job, ending, folder.jobLog(job.id)),
    }),
    (job) => clusters.runOf(job),
  );
  const trials = new Trials(supervisor);
  const watchOf = (id: number): Watch | undefined => supervisor.watchOf(id);
  const { idle_gpu_secs, idle_gpu_action, silent_secs } = config.daemon;
  const meter = new UsageMeter(loop, events, {
    watchOf,
    idleMs: idle_gpu_secs * 1000,
    cancelsIdleJobs: idle_gpu_action === "cancel",
  });
  const observer = new Observer(loop, { folder, watchOf, silentSecs: silent_secs });
  const notifier = new Notifier(config, events, observer, folder.unsentNotices);
  for (const fault of notifier.faults) warn(`A target gets no notifications: ${fault}`);
  const { simulate_gpus, gpu_poll_interval_secs, gpu_busy_memory_mb } = config.daemon;
  const monitor = new GpuMonitor(loop, {
    source: simulate_gpus ? simulatedGpus(simulate_gpus) : new NvidiaSmi({
      topology: state.policy.strategy === "topology",
      isStranger: (pid) => supervisor.jobOf(pid) === undefined,
    }),
    pollMs: simulate_gpus ? Infinity : gpu_poll_interval_secs * 1000,
    isSimulated: Boolean(simulate_gpus),
    busyMemoryMb: gpu_busy_memory_mb,
    ignore: {
      names: config.daemon.ignore_gpu_processes,
      belowMb: config.daemon.ignore_gpu_processes_below_mb,
    },
    accounts,
    onReading: (gpus) => meter.onReading(gpus),
    jobOf: (pid) => supervisor.jobOf(pid),
  });

  // The addresses are bound before any job is touched, so a daemon that cannot start starts none.
  const { promise: ready, resolve: open } = Promise.withResolvers<void>();
  const listening: string[] = [];
  const tokenExposure = watchTokenExposure(config, options.configFiles);
  const exposed = tokenExposure();
  if (exposed) {
    warn(`The token is refused from this machine: ${describeExposure(exposed)}. ${EXPOSURE_FIX}.`);
  }
  const services = {
    ...options,
    loop,
    blobs,
    launcher,
    trials,
    clusters,
    tokenExposure,
    monitor,
    events,
    meter,
    observer,
    metrics: new MetricKeeper(loop, folder),
    watchOf,
    notifier,
    listening,
    marksJobs,
  };
  const app = createApp({ ...services, shutDown: () => shutDown() }, ready);
  const gatekeeper = new Gatekeeper({
    system: folder.system,
    own: account,
    accounts,
    config: config.daemon,
    token: readToken(config),
    tokenExposure,
  });
  const sockets = folder.system ? new SocketFolder(config.daemon.socket_dir) : undefined;
  const listeners = listen({ app, gatekeeper, folder, sockets, warn });
  listening.push(...listeners.addresses);

  const close = async (isRestart: boolean): Promise<void> => {
    listeners.close();
    monitor.close();
    await loop.close({ isRestart }).catch((error) =>
      log.error(`Cannot close the state: ${causeOf(error)}`)
    );
    await Promise.all([notifier.close(), launcher.close()]);
    // Time for the last answers to leave.
    await sleep(10);
  };
  let isClosing = false;
  shutDown = async () => {
    if (isClosing) return;
    isClosing = true;
    // Outside a unit, the jobs get systemd's SIGTERM together with the daemon, and one is enough.
    const isShutdown = options.onlyToStopJobs || (isUnit && await machineIsShuttingDown());
    if (isShutdown) await stopAllJobs(loop, config.daemon);
    log.info(isShutdown ? "Stopping." : "Stopping. Running jobs carry on.");
    await close(!isShutdown && isRestarting(sockets ?? folder));
    Deno.exit(0);
  };
  reload = async () => {
    if (isClosing || !successor) return;
    isClosing = true;
    log.info("Reloading. Running jobs carry on.");
    await close(true);
    guarded("Reloading", () => becomeProgram(successor));
    Deno.exit(1);
  };

  notifier.resume();
  loop.subscribe(logTransitions);
  supervisor.start();
  trials.sweep();
  new InputMonitor(observer, events).start();
  loop.send((step) => {
    reviewGpuOverride(step, options.gpusFlagGiven);
    rebaseTicks(step);
    settleDependencies(step);
  }).catch((error) => log.warn(messageOf(error)));
  if (options.onlyToStopJobs) {
    open();
    return shutDown();
  }
  if (isUnit && folder.system) keepDisksUntilJobsEnd();
  await Promise.all([
    monitor.start(),
    launcher.warmUp(account).catch((error) => warn(causeOf(error))),
  ]);
  await loop.send(() => {}).catch(() => {});
  warnOfMissingGpus(state, warn);
  await fences?.start(watchOf, warn);
  attempt(() => Deno.removeSync((sockets ?? folder).restarting));
  open();
  loop.readAhead();
  // Also while idle, so that systemd soon starts a daemon on the real state.
  setInterval(() => guarded("Finding the data directory", checkFolder), FOLDER_CHECK_MS);
  events.emit([{ kind: "online" }]);
  log.info(`gflowd ${THIS_BUILD} (pid ${Deno.pid}) listens on ${listening.join(" and ")}`);
}

/** This daemon as systemd would start it now. */
function successorOf({ flags }: DaemonOptions): Program {
  const argv = [...ownCommand(), "gflowd", "--inherited-gpus", ...flags];
  return { argv, env: environmentAsText(callerEnvironment()) };
}

function createLauncher(
  { config, folder, warn }: DaemonOptions,
  blobs: Blobs,
  jobsUnit: JobsUnit | undefined,
  fences: Fences | undefined,
): Launcher {
  const found = findProgram("tmux");
  const tmux = found && Deno.realPathSync(found);
  if (!tmux && config.executor.type === "tmux") {
    warn("tmux is not installed, so jobs run as plain processes, which cannot be attached to");
  }
  const perl = findProgram("perl", SYSTEM_PATH) ?? findProgram("perl");
  if (tmux && !perl && config.executor.type !== "process") {
    warn("perl is not installed, so jobs run as plain processes, which cannot be attached to");
  }
  const executor = tmux && perl ? config.executor.type ?? "tmux" : "process";
  const { daemon } = config;
  return new Launcher({
    folder,
    blobs,
    executor,
    tmux,
    perl,
    stopping: daemon,
    noInput: daemon.no_input,
    maxLogBytes: daemon.max_log_size,
    manageContainers: daemon.manage_containers,
    scratchParent: daemon.scratch_dir,
    jobsUnit,
    fences,
  });
}

function warnOfMissingGpus({ policy, machine }: State, warn: (message: string) => void): void {
  const missing = policy.gpus?.filter((index) =>
    !machine.cards.some((card) => isAmong(card, [index]))
  );
  if (machine.cardsKnown && missing?.length) {
    warn(`The allowed GPUs include ${missing.join(",")}, which this machine does not have`);
  }
}

function handleSignals(shutDown: () => void, reload: () => void): void {
  for (const signal of ["SIGINT", "SIGTERM", "SIGQUIT"] as const) {
    Deno.addSignalListener(signal, shutDown);
  }
  Deno.addSignalListener("SIGHUP", reload);
  // Handled rather than ignored, because jobs would inherit an ignored signal.
  for (const signal of ["SIGUSR1", "SIGUSR2", "SIGXFSZ"] as const) {
    Deno.addSignalListener(signal, () => {});
  }
  addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    noteFailure("A task", event.reason);
  });
  addEventListener("error", (event) => {
    event.preventDefault();
    noteFailure("A task", event.error);
  });
}

/** Starts and ends only: a batch can queue or cancel 100,000 jobs at once. */
function logTransitions({ changes }: Outcome): void {
  for (const { before, after } of changes) {
    if (before[0] !== "job" || after[0] !== "job") continue;
    const [from, to] = [before[2], after[2]].map((job) => job && shownState(job));
    if (from !== to && (from === "Running" || to === "Running")) log.info(`Job ${after[1]}: ${to}`);
  }
}
