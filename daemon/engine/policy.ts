/** The part of the configuration that the scheduler goes by. */

import type { Policy } from "../../scheduler/model/machine.ts";
import type { Config } from "../contract/config/schema.ts";

const FEWEST_CPU_JOBS = 16;

export function policyOf({ daemon, projects, quota, clusters }: Config): Policy {
  // Deno counts within this process's affinity and its cgroup's quota.
  const cpus = daemon.cpus ?? navigator.hardwareConcurrency;
  return {
    gpus: daemon.gpus && [...new Set(daemon.gpus)].sort((a, b) => a - b),
    strategy: daemon.gpu_allocation_strategy,
    maxCpuJobs: daemon.max_cpu_jobs ?? Math.max(FEWEST_CPU_JOBS, cpus),
    cpus,
    cpusPerGpu: daemon.cpus_per_gpu,
    knownProjects: projects.known_projects,
    requireProject: projects.require_project,
    quotas: quota,
    clusters: Object.keys(clusters),
    distantClusters: Object.keys(clusters).filter((name) => clusters[name].workdir),
    fairShare: daemon.fair_share.enabled
      ? { halfLifeMs: daemon.fair_share.half_life_secs * 1000 }
      : undefined,
    keeping: { maxOvertakenMs: daemon.max_overtaken_secs * 1000 },
    starvationMs: daemon.starvation_secs * 1000,
  };
}
