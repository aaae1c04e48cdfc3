/**
 * What a job may be given, worked out from the manual's rules and the list of running jobs. None of
 * the core's policies or indexes is used, so that this can disagree with them.
 */

const WEEK = 7 * 24 * 3_600_000;

export function suitsCard({ spec }, card) {
  const words = card.model.toLowerCase().split(/[ -]/);
  return (spec.gpuType === undefined || words.includes(spec.gpuType.toLowerCase())) &&
    (spec.gpuIds === undefined || spec.gpuIds.includes(card.index)) &&
    (spec.gpuMemoryMb ?? 0) <= card.memoryMb;
}

export function limitOf({ policy, settings }, scope, name, key) {
  const layers = [settings.quotas, policy.quotas];
  const named = layers.map((quotas) => quotas?.[`${scope}s`]?.[name]?.[key]);
  const defaults = layers.map((quotas) => quotas?.[`default_${scope}`]?.[key]);
  return [...named, ...defaults].find((limit) => limit !== undefined) ?? Infinity;
}

/** The quotas that the job would break beside the running ones, as "scope name key". */
export function brokenQuotas(state, running, job) {
  const nameOf = { user: ({ owner }) => owner, project: ({ spec }) => spec.project };
  const broken = [];
  for (const scope of ["user", "project"]) {
    const name = nameOf[scope](job);
    if (name === undefined) continue;
    const jobs = [job, ...running.filter((other) => nameOf[scope](other) === name)];
    const packed = new Set(jobs.flatMap(({ spec, status }) => spec.packing ? status.gpuIds : []));
    const gpus = jobs.reduce((sum, { spec }) => sum + (spec.packing ? 0 : spec.gpus), packed.size);
    const use = { max_running_jobs: jobs.length, max_running_gpus: job.spec.gpus > 0 ? gpus : 0 };
    for (const [key, used] of Object.entries(use)) {
      if (used > limitOf(state, scope, name, key)) broken.push(`${scope} ${name} ${key}`);
    }
  }
  return broken;
}

/** How many CPUs the job needs to have all that it can get; 0 if it asks for none. */
export function cpusNeeded({ policy }, { spec }) {
  return Math.min(spec.cpus ?? spec.gpus * (policy.cpusPerGpu ?? 0), policy.cpus ?? Infinity);
}

export function cpusLeft({ policy }, running) {
  return running.reduce((left, { cpus }) => left - (cpus?.given ?? 0), policy.cpus ?? Infinity);
}

export function isOverdue({ state, now }, job) {
  return now.wall - job.submittedAt >= (state.policy.starvationMs ?? Infinity);
}

/** Whether a job without GPUs has room. Once it is overdue, only others of its kind count. */
export function hasCpus(state, running, job, overdue) {
  const counted = running.filter(({ spec }) => !overdue || spec.gpus === 0);
  return cpusNeeded(state, job) <= Math.max(0, cpusLeft(state, counted));
}

/** How many CPUs the job gets if it starts beside the running ones. */
export function cpusDue(state, running, job) {
  const needed = cpusNeeded(state, job);
  if (job.spec.gpus === 0 || needed <= cpusLeft(state, running)) return needed;
  const share = Math.floor(state.policy.cpus * job.spec.gpus / state.machine.cards.length);
  return Math.min(needed, Math.max(1, share, cpusLeft(state, running)));
}

export function isAvailable(state, card) {
  return !card.fault && (state.allowedGpus?.includes(card.index) ?? true) &&
    card.processes.every(({ ignored, job }) => ignored || job !== undefined);
}

/** How many GPUs the reservations by number would lack, with these `{ owner, gpuIds }` in place. */
function shortfall(state, inForce, user, tenants) {
  const pinned = inForce.flatMap(({ gpus }) => Array.isArray(gpus) ? gpus : []);
  const owners = state.machine.cards
    .filter((card) => isAvailable(state, card) && !pinned.includes(card.index))
    .map(({ index }) => tenants.filter(({ gpuIds }) => gpuIds.includes(index)))
    .map((here) => here.map(({ owner }) => owner));
  const counted = inForce.filter((each) => !Array.isArray(each.gpus) && each.user !== user);
  let lacking = -owners.filter((here) => here.length === 0).length;
  for (const [holder, theirs] of Map.groupBy(counted, ({ user }) => user)) {
    const wanted = theirs.reduce((sum, { gpus }) => sum + gpus, 0);
    lacking += Math.max(0, wanted - owners.filter((here) => here.includes(holder)).length);
  }
  return Math.max(0, lacking);
}

/** Whether starting the job now, on these GPUs, takes anything from another user's reservation. */
export function intrudes({ state, now }, running, { owner, spec }, gpuIds) {
  const until = now.wall + (spec.preemptible ? 1 : spec.timeLimitMs ?? WEEK);
  const valid = [...state.reservations.values()].filter(({ cancelledAt }) => !cancelledAt);
  const moments = [now.wall, ...valid.map(({ startAt }) => startAt)];
  return moments.filter((at) => now.wall <= at && at < until).some((at) => {
    const inForce = valid.filter(({ startAt, endAt }) => startAt <= at && at < endAt);
    const theirs = inForce.filter(({ user, gpus }) => user !== owner && Array.isArray(gpus));
    if (theirs.some(({ gpus }) => gpus.some((index) => gpuIds.includes(index)))) return true;
    const tenants = running
      .filter(({ spec, status }) => status.startedAt + (spec.timeLimitMs ?? Infinity) > at)
      .filter(({ spec }) => at === now.wall || !spec.preemptible)
      .map(({ owner, status }) => ({ owner, gpuIds: status.gpuIds }));
    return shortfall(state, inForce, owner, [...tenants, { owner, gpuIds }]) >
      shortfall(state, inForce, owner, tenants);
  });
}
