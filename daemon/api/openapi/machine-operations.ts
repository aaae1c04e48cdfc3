/** The routes about the daemon, its GPUs, and how users share them. */

import * as v from "valibot";
import * as debug from "../../contract/wire/debug.ts";
import { checkup } from "../../contract/wire/doctor.ts";
import * as wire from "../../contract/wire/machine.ts";
import * as sharing from "../../contract/wire/sharing.ts";
import { pruned } from "../../contract/wire/stats.ts";
import { checkInput } from "../cluster-routes.ts";
import { doctorInput } from "../doctor-routes.ts";
import { pruneInput } from "../history-routes.ts";
import { allowedInput, gpuInput, processInput } from "../machine-routes.ts";
import { quotaInput } from "../quota-routes.ts";
import { reservationInput } from "../reservation-routes.ts";
import { flag, type Operations, text } from "./operation.ts";

const PLAIN_TEXT = { mediaType: "text/plain" };

export const DAEMON: Operations = {
  "GET /": { id: "greet", summary: "Get a greeting", answer: PLAIN_TEXT },
  "GET /health": {
    id: "getHealth",
    summary: "Ask whether the daemon works",
    access: "anyone",
    answer: wire.health,
    unavailable: wire.health,
  },
  "GET /status": { id: "getStatus", summary: "Read about the daemon", answer: wire.daemonStatus },
  "GET /openapi.json": {
    id: "getOpenApi",
    summary: "Read this description",
    answer: v.looseObject({ openapi: v.string() }),
  },
  "POST /pause": {
    id: "pause",
    summary: "Start no more jobs",
    access: "admin",
    answer: wire.pauseState,
  },
  "POST /resume": {
    id: "resume",
    summary: "Start jobs again",
    access: "admin",
    answer: wire.pauseState,
  },
  "POST /shutdown": {
    id: "shutDown",
    summary: "Stop the daemon. Running jobs go on",
    access: "admin",
    answer: wire.stopping,
  },
  "POST /prune": {
    id: "prune",
    summary: "Remove old jobs and their logs",
    access: "admin",
    body: pruneInput,
    answer: pruned,
  },
  "POST /doctor": {
    id: "checkUp",
    summary: "Run the daemon's part of gflow doctor, which starts a trial job",
    body: doctorInput,
    answer: checkup,
  },
  "GET /clusters": {
    id: "listClusters",
    summary: "List the Slurm clusters that jobs can be sent to",
    answer: v.array(wire.clusterInfo),
  },
  "POST /clusters/:name/check": {
    id: "checkCluster",
    summary: "Try a cluster as the caller, for gctl cluster check",
    body: checkInput,
    answer: checkup,
    notFound: "json",
  },
  "GET /notifications": {
    id: "getNotifications",
    summary: "Ask whether mail is set up",
    answer: wire.notifying,
  },
  "POST /notifications/test": {
    id: "testNotifications",
    summary: "Send a test message to each notification target",
    access: "admin",
    answer: v.array(wire.targetTrial),
  },
};

export const GPUS: Operations = {
  "GET /info": { id: "getInfo", summary: "List the GPUs and what is on them", answer: wire.info },
  "POST /gpus": {
    id: "allowGpus",
    summary: "Choose the GPUs that jobs may use; null is all",
    access: "admin",
    body: allowedInput,
    answer: wire.allowedGpus,
  },
  "POST /gpus/restore": {
    id: "restoreGpu",
    summary: "Put back a GPU that was taken out as broken",
    access: "admin",
    body: gpuInput,
    answer: gpuInput,
    notFound: "json",
    refusals: [409],
  },
  "POST /gpus/forget": {
    id: "forgetGpu",
    summary: "Forget a GPU that is missing",
    access: "admin",
    body: gpuInput,
    answer: gpuInput,
    notFound: "json",
    refusals: [409],
  },
  "GET /gpu-processes": {
    id: "listIgnoredProcesses",
    summary: "List the GPU processes that are ignored",
    answer: v.array(processInput),
  },
  "POST /gpu-processes/ignore": {
    id: "ignoreProcess",
    summary: "Let jobs use a GPU although this process is on it",
    access: "admin",
    body: processInput,
    answer: wire.overriddenProcess,
  },
  "POST /gpu-processes/unignore": {
    id: "unignoreProcess",
    summary: "Stop ignoring a GPU process",
    access: "admin",
    body: processInput,
    answer: wire.overriddenProcess,
    notFound: "json",
  },
};

export const SHARING: Operations = {
  "GET /reservations": {
    id: "listReservations",
    summary: "List reservations, in the order of their starts",
    query: {
      user: text("Only this user's"),
      status: text("pending, active, completed or cancelled"),
      active_only: flag("Only those that are active now"),
    },
    answer: v.array(sharing.reservation),
  },
  "POST /reservations": {
    id: "reserve",
    summary: "Reserve GPUs for a user. Give either gpu_count or gpu_indices",
    access: "admin",
    body: reservationInput,
    example: {
      user: "ann",
      start_time: { secs_since_epoch: 32_503_680_000, nanos_since_epoch: 0 },
      duration_secs: 3600,
      gpu_count: 1,
    },
    answer: sharing.reserved,
    isRepeatable: true,
  },
  "GET /reservations/:id": {
    id: "getReservation",
    summary: "Read a reservation",
    answer: sharing.reservation,
    notFound: "text",
  },
  "DELETE /reservations/:id": {
    id: "cancelReservation",
    summary: "Cancel a reservation. An unknown id gets 400",
    access: "admin",
    answer: {},
  },
  "GET /quotas": { id: "listQuotas", summary: "List quotas and use", answer: sharing.quotaList },
  "PUT /quotas": {
    id: "setQuota",
    summary: "Set limits on top of the config file's",
    access: "admin",
    body: quotaInput,
    example: { scope: "user", name: "ann", limits: { max_running_gpus: 1 } },
    answer: sharing.quotaChange,
  },
  "DELETE /quotas": {
    id: "removeQuota",
    summary: "Remove the limits that PUT has set",
    access: "admin",
    query: { scope: sharing.quotaScope, name: text("Of the user or the project") },
    answer: sharing.quotaChange,
    notFound: "json",
  },
};

export const MONITORING: Operations = {
  "GET /events": {
    id: "followEvents",
    summary: "Follow what happens, as server-sent events. The answer does not end",
    answer: { mediaType: "text/event-stream" },
  },
  "GET /metrics": {
    id: "getMetrics",
    summary: "Read the metrics, in Prometheus's format",
    query: { mb: flag("Add Rust gflow's two metrics in MiB") },
    answer: PLAIN_TEXT,
  },
  "GET /debug/state": {
    id: "getDebugState",
    summary: "Read all jobs and GPUs",
    answer: debug.debugState,
  },
  "GET /debug/jobs/:id": {
    id: "getDebugJob",
    summary: "Read a job, with its times in seconds",
    answer: debug.debugJob,
    notFound: "empty",
  },
  "GET /debug/metrics": {
    id: "getDebugCounts",
    summary: "Count jobs by state and by user",
    answer: debug.debugCounts,
  },
};
