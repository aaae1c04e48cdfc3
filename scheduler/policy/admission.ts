/** Refuses, at submission, a request that could never run here. */

import { type Card, isAmong } from "../model/machine.ts";
import { BEARINGS, type JobSpec, SPEC_FIELDS } from "../model/spec.ts";
import { formatMemory, plural } from "../model/units.ts";
import type { State } from "../state/state.ts";
import { Refusal } from "../state/step.ts";

export function admit(state: State, spec: JobSpec): void {
  const isForCluster = spec.cluster !== undefined || spec.overflow !== undefined;
  const problem = projectProblem(state, spec) ??
    (isForCluster ? clusterProblem(state, spec) : localProblem(state, spec)) ??
    attachmentProblem(spec);
  if (problem) throw new Refusal("invalid", problem);
}

/** Why this machine could never run the job. */
export function localProblem(state: State, spec: JobSpec): string | undefined {
  if (spec.batch?.passedOn) {
    return "The job's #SBATCH lines were left for a cluster to read. Submit its script with gbatch.";
  }
  return sharingProblem(spec) ?? memoryProblem(state, spec) ?? gpuProblem(state, spec);
}

/** A running job has its place already, so only what its kind of run rules out is refused. */
export function admitRunning(state: State, spec: JobSpec): void {
  const problem = spec.cluster ? clusterProblem(state, spec) : attachmentProblem(spec);
  if (problem) throw new Refusal("invalid", problem);
}

const simple = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, "");

function isModel(model: string, type: string): boolean {
  // Not followed by a digit, so that an A100 is no A10.
  return simple(model).split(simple(type)).slice(1).some((rest) => !/^\d/.test(rest)) ||
    model.toLowerCase().split(/[\s_-]/).includes(type.toLowerCase());
}

/** Whoever asks for an H100 does not mean a seventh of one: a slice goes by its profile. */
function isOfType({ model, slice }: Card, type: string): boolean {
  if (!slice) return isModel(model, type);
  const [, maker, profile] = /^(.*?)[\s_-]*((?:\dc\.)?\dg\.\d+gb\S*|mig)$/i.exec(type) ?? [];
  const isProfile = [slice.profile.toLowerCase(), "mig"].includes(profile?.toLowerCase());
  return isProfile && (maker === "" || isModel(model, maker));
}

/** Whether the card is of the kind that the job needs, whoever is on it now. */
export function suits(card: Card, { gpus, gpuMemoryMb = 0, gpuIds, gpuType }: JobSpec): boolean {
  // CUDA shows a process one slice, and no other GPU beside it.
  if (card.slice && gpus > 1) return false;
  if (card.isForDisplay && gpuIds === undefined && gpuType === undefined) return false;
  if (gpuMemoryMb > (card.memoryMb ?? Infinity)) return false;
  if (gpuIds && !isAmong(card, gpuIds)) return false;
  return gpuType === undefined || isOfType(card, gpuType);
}

function projectProblem({ policy }: State, { project, batch }: JobSpec): string | undefined {
  const known = policy.knownProjects;
  const choices = known.length > 0 ? ` Known projects: ${known.join(", ")}.` : "";
  if (project === undefined) {
    const flag = batch ? "Slurm's --account" : "--project";
    if (policy.requireProject) return `A project is required here. Add ${flag} NAME.${choices}`;
  } else if (known.length > 0 && !known.includes(project)) {
    return `Unknown project '${project}'.${choices}`;
  }
}

function sharingProblem(spec: JobSpec): string | undefined {
  if (spec.packing && (spec.shared || spec.gpuMemoryMb !== undefined)) {
    return "--gpu-memory auto shares GPUs by measurement. Leave out --shared and the size.";
  }
  if (spec.packing && (spec.gpus !== 1 || spec.group === undefined)) {
    return "--gpu-memory auto packs an array or a sweep whose jobs have one GPU each. " +
      "For other jobs, use --shared with a size, such as --gpu-memory 6G.";
  }
  if (spec.shared && spec.gpuMemoryMb === undefined) {
    return "--shared requires --gpu-memory, so that gflow knows how many jobs fit on a GPU.";
  }
}

function attachmentProblem(
  { attached, maxRetries, preemptible, requeue, cluster, overflow }: JobSpec,
): string | undefined {
  if (attached && (cluster || overflow)) {
    return "A job of grun's runs on this machine. Use gbatch --cluster.";
  }
  if (attached && (maxRetries || preemptible || requeue)) {
    return "A job of grun's runs only once, so it cannot be retried or preempted. Use gbatch.";
  }
}

function memoryProblem({ machine }: State, { memoryMb = 0, batch }: JobSpec): string | undefined {
  if (memoryMb <= machine.memoryMb) return;
  const advice = batch
    ? "Ask for less with Slurm's --mem, or for no limit with --mem=0"
    : "Lower --memory";
  return `The job asks for ${formatMemory(memoryMb)} of memory, but this machine has ` +
    `${formatMemory(machine.memoryMb)}. ${advice}.`;
}

function gpuProblem(state: State, spec: JobSpec): string | undefined {
  const { cards, cardsKnown } = state.machine;
  if (spec.gpus === 0 || !cardsKnown) return;
  const asks = `The job asks for ${plural(spec.gpus, "GPU")}`;
  if (cards.length === 0) {
    const advice = spec.batch ? "Add --gres=none" : "Leave out --gpus";
    return `${asks}, but this machine has 0 GPUs that nvidia-smi can find. ${advice}, ` +
      "or try gflow with: gflowd restart --simulate-gpus 4";
  }
  if (spec.gpus > cards.length) {
    return `${asks}, but this machine has ${plural(cards.length, "GPU")}. Lower --gpus.`;
  }
  // A restriction made with `gctl set-gpus` is for now, so jobs may wait for it to be lifted.
  const allowed = cards.filter((card) =>
    [state.policy.gpus, state.allowedGpus].some((list) => !list || isAmong(card, list))
  );
  if (spec.gpus > allowed.length) {
    return `${asks}, but gflow may use only ${allowed.length} of this machine's ` +
      `${cards.length}. Lower --gpus, or allow more with: gctl set-gpus all`;
  }
  if (spec.gpus > allowed.filter((card) => suits(card, spec)).length) {
    const alone = allowed.filter((card) =>
      suits({ ...card, isForDisplay: false }, { ...spec, gpus: 1 })
    );
    if (alone.length >= spec.gpus) {
      const rule = alone.some(({ slice }) => slice)
        ? "A job gets whole GPUs, or a single MIG slice"
        : "A GPU for the display is given only to a job that names it with --gpu-ids";
      return `${asks}, but this machine has ${describeCards(allowed)}. ${rule}. Lower --gpus.`;
    }
    const wishes = [
      spec.gpuType && `of type '${spec.gpuType}'`,
      spec.gpuMemoryMb && `with ${formatMemory(spec.gpuMemoryMb)} of memory`,
      spec.gpuIds && `among ${spec.gpuIds.join(",")}`,
    ].filter(Boolean).join(" ");
    const indices = spec.gpuIds ? `, as GPUs ${allowed.map(({ index }) => index).join(",")}` : "";
    const flags = Object.entries({
      [spec.batch ? "the type or the number in --gres" : "--gpu-type"]: spec.gpuType,
      "--gpu-memory": spec.gpuMemoryMb,
      "--gpu-ids": spec.gpuIds,
    })
      .flatMap(([flag, value]) => value ? flag : []);
    return `${asks} ${wishes}, but this machine has ${describeCards(allowed)}${indices}. Change ${
      flags.join(" or ")
    }.`;
  }
}

/** `2 x NVIDIA L40S (45G), 1 x ...` */
function describeCards(cards: readonly Card[]): string {
  const kinds = Map.groupBy(
    cards,
    ({ model, memoryMb }) => memoryMb ? `${model} (${formatMemory(memoryMb)})` : model,
  );
  return [...kinds].map(([kind, same]) => `${same.length} x ${kind}`).join(", ");
}

function clusterProblem({ policy }: State, spec: JobSpec): string | undefined {
  const known = policy.clusters ?? [];
  const name = spec.cluster ?? spec.overflow!.cluster;
  if (!known.includes(name)) {
    return `Unknown cluster '${name}'. ` +
      (known.length > 0
        ? `Known clusters: ${known.join(", ")}.`
        : "Add a [clusters.NAME] table to gflow.toml, then run: gflowd reload");
  }
  const asked = policy.distantClusters?.includes(name) ? { ...spec, snapshot: undefined } : spec;
  const local = SPEC_FIELDS.find((field) =>
    BEARINGS[field].localFlag && asked[field] !== undefined
  );
  if (local) {
    return `${BEARINGS[local].localFlag} works only on this machine. Leave out it or --cluster.`;
  }
}
