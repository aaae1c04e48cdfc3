/** Routes about the daemon and the GPUs. */

import * as v from "valibot";
import { restoreGpu } from "../../scheduler/events/broken-gpus.ts";
import { allowGpus, setPaused } from "../../scheduler/events/controls.ts";
import { cardUses } from "../../scheduler/policy/cards.ts";
import type { State } from "../../scheduler/state/state.ts";
import { requireAdmin } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { COMMIT } from "../contract/commit.ts";
import { VERSION } from "../contract/version.ts";
import type {
  AllowedGpus,
  DaemonStatus,
  Info,
  OverriddenProcess,
  PauseState,
  Stopping,
  WireGpu,
} from "../contract/wire.ts";
import { count } from "../contract/wire/values.ts";
import { toWireGpu } from "../report/gpu-output.ts";
import { noticeOf } from "../store/store.ts";
import type { App, Services } from "./context.ts";
import { readBody } from "./request.ts";

export const allowedInput = v.object({ allowed_indices: v.nullish(v.array(count)) });
export const gpuInput = v.object({ gpu_index: count });
export const processInput = v.object({ gpu_index: count, pid: count });

/** With the slices of the GPUs that are named. */
function allowedIndices(state: State): number[] | null {
  if (!state.allowedGpus) return null;
  const slices = cardUses(state).filter(({ card, allowed }) => allowed && card.slice);
  return [...new Set([...state.allowedGpus, ...slices.map(({ card }) => card.index)])];
}

export function machineRoutes(app: App, services: Services): void {
  const { config, loop, loop: { state }, launcher, monitor } = services;
  const { executor } = launcher.settings;
  const simulated = config.daemon.simulate_gpus !== undefined;
  const gpus = (): WireGpu[] => cardUses(state).map((use) => toWireGpu(use, monitor.gpus));

  app.get("/", (call) => call.text("Hello, World!"));

  app.get("/info", async (call) =>
    call.json(
      {
        gpus: gpus(),
        allowed_gpu_indices: allowedIndices(state),
        // Rust gflow's client knows only two.
        gpu_allocation_strategy: state.policy.strategy === "random" ? "random" : "sequential",
        placement: state.policy.strategy,
        cpus: state.policy.cpus,
        required_projects: state.policy.requireProject ? state.policy.knownProjects : undefined,
        kill_grace_secs: services.config.daemon.kill_grace_secs,
        executor,
        simulated,
        paused: state.settings.paused ?? false,
        driver_problem: monitor.problem ?? null,
        tmux_socket: await launcher.tmuxOf(call.var.caller.account)?.socket() ?? null,
      } satisfies Info,
    ));

  app.get("/status", (call) =>
    call.json(
      {
        version: VERSION,
        commit: COMMIT,
        pid: Deno.pid,
        uptime_secs: Math.floor(performance.now() / 1000),
        executor,
        gpu_total: state.machine.cards.length,
        gpus_known: state.machine.cardsKnown,
        gpu_available: gpus().filter((gpu) => gpu.available).length,
        simulated,
        paused: state.settings.paused ?? false,
        system: services.folder.system,
        listening: services.listening,
        data_dir: services.folder.path,
        trouble: loop.store.trouble ? noticeOf(loop.store.trouble) : null,
        read_only: loop.store.trouble?.status === "read_only",
        flags: services.flags,
        marks_jobs: services.marksJobs,
        isolate_gpus: config.daemon.isolate_gpus,
        isolate_logins: config.daemon.isolate_logins,
      } satisfies DaemonStatus,
    ));

  app.post("/gpus", async (call) => {
    requireAdmin(call.var.caller, "choose the GPUs");
    const body = await readBody(call, allowedInput);
    const allowed = body.allowed_indices &&
      [...new Set(body.allowed_indices)].sort((a, b) => a - b);
    await loop.send((step) => allowGpus(step, allowed ?? undefined));
    return call.json({ allowed_gpu_indices: allowed ?? null } satisfies AllowedGpus);
  });

  app.post("/gpus/forget", async (call) => {
    requireAdmin(call.var.caller, "have a GPU forgotten");
    const { gpu_index } = await readBody(call, gpuInput);
    await monitor.forget(gpu_index);
    return call.json({ gpu_index });
  });

  app.post("/gpus/restore", async (call) => {
    requireAdmin(call.var.caller, "put a GPU back");
    const { gpu_index } = await readBody(call, gpuInput);
    await loop.send((step) => restoreGpu(step, gpu_index));
    return call.json({ gpu_index });
  });

  app.get("/gpu-processes", (call) => call.json(monitor.cards.ignored()));

  for (const ignore of [true, false]) {
    app.post(`/gpu-processes/${ignore ? "ignore" : "unignore"}`, async (call) => {
      requireAdmin(call.var.caller, "have a GPU process ignored");
      const { gpu_index, pid } = await readBody(call, processInput);
      const changed = monitor.setIgnored(gpu_index, pid, ignore);
      if (!changed && !ignore) {
        throw new Rejection(404, `PID ${pid} on GPU ${gpu_index} is not being ignored`);
      }
      const available = gpus().find(({ index }) => index === gpu_index)?.available ?? false;
      if (changed) services.events.emit([{ kind: "card-override", index: gpu_index, available }]);
      const change = ignore ? { inserted: changed } : { removed: changed };
      return call.json({ gpu_index, pid, ...change, available } satisfies OverriddenProcess);
    });
  }

  for (const paused of [true, false]) {
    app.post(paused ? "/pause" : "/resume", async (call) => {
      requireAdmin(call.var.caller, "pause or resume the scheduler");
      await loop.send((step) => setPaused(step, paused));
      return call.json({ paused, running_jobs: state.jobs.running().length } satisfies PauseState);
    });
  }

  app.post("/shutdown", (call) => {
    requireAdmin(call.var.caller, "stop the daemon");
    setImmediate(services.shutDown);
    return call.json({ pid: Deno.pid } satisfies Stopping);
  });
}
