/** squeue, sbatch and scancel on a cluster. Each method is one call, however many jobs it is for. */

import type { Job } from "../../scheduler/model/job.ts";
import type { ClusterConfig } from "../contract/config/schema.ts";
import { flagsOf } from "./directives.ts";
import { folderOf } from "./job-folder.ts";
import realSlurm from "./real-slurm.sh" with { type: "text" };
import { oneLine, quote, type Shell } from "./shell.ts";

/** A line of squeue. */
export interface Row {
  readonly slurmId: string;
  readonly state: string;
  readonly reason: string;
  readonly nodes: string;
}

export type Answer =
  | { readonly kind: "accepted"; readonly slurmId: string }
  | { readonly kind: "refused" | "later"; readonly message: string };

/**
 * What sbatch says when the fault is not the job's. It may even have been taken. A refusal quotes
 * the job's own words, and one that matched here would hold up all of its owner's later jobs.
 */
const PASSING = "unable to (contact|connect)|connect(ion)? (failure|refused|reset|closed)|" +
  "not connected|timed out|zero bytes|temporarily|try again|standby mode|communication|" +
  "missing socket|munge|authentication|credential|MaxSubmit|I/O error|configuration source";

/** With one of these, sbatch gives no id of a job that squeue would then list. */
const UNFOLLOWED = "[[:space:]](-M|-W|--(clusters?|test-only|wait)([=[:space:]]|$))";

/** A user's defaults for squeue and scancel could hide jobs. */
export const needing = (name: string): string =>
  `${realSlurm}
  unset $(env | sed -nE 's/^((SQUEUE|SCANCEL)_[A-Z_]*)=.*/\\1/p')
  ${name}=$(real_slurm ${name}) || { echo "Slurm's ${name} is not on the PATH there" >&2; exit 1; }
  `;

export class Slurm {
  constructor(readonly shell: Shell, readonly cluster: ClusterConfig) {}

  /** The owner's jobs that Slurm still knows, by token. */
  async list(): Promise<Map<string, Row[]>> {
    const lines = await this.shell.there(
      `${needing("squeue")}"$squeue" -h -a -t all -u "$(id -u)" -o 'gflow|%k|%F|%T|%N|%r' || exit`,
    );
    return new Map(
      Map.groupBy(lines.filter((line) => /^\d{1,10}$/.test(line[1])), ([token]) => token).entries()
        .map(([token, own]) => [
          token,
          own.map(([, slurmId, state = "", nodes = "", reason = ""]) => ({
            slurmId,
            state: oneLine(state),
            nodes: oneLine(nodes),
            reason: oneLine(reason),
          })),
        ]),
    );
  }

  /** By job id. Those after the first that has to wait are not tried. */
  async submit(jobs: readonly Job[]): Promise<Map<number, Answer>> {
    const { account } = this.shell;
    const calls = jobs.map((job) => {
      const directory = job.remote!.startsIn ?? job.spec.directory;
      const words = [
        directory.startsWith("/") ? directory : `${account.home}/${directory}`,
        `${folderOf(account, job)}/batch`,
        ...this.cluster.flags,
        ...flagsOf(job),
      ];
      return `submit ${job.id} ${words.map(quote).join(" ")}`;
    });
    const lines = await this.shell.there(`${needing("sbatch")}submit() {
      [ -z "$later" ] || return
      id=$1 directory=$2 batch=$3
      shift 3
      if [ ! -r "$batch" ]; then
        kind=refused said="it does not see the home folder of this machine, which must be shared"
      elif ! cd "$directory" 2>/dev/null; then
        kind=refused said="it does not see the job's working directory, which must be shared"
      elif { sed -nE '/^#SBATCH/{s/[[:space:]]#.*//;p}' "$batch"; printf ' %s\\n' "$@"; } |
        grep -qE '${UNFOLLOWED}'; then
        kind=refused said="gflow cannot follow a job with --clusters, --test-only or --wait. Remove it."
      elif said=$("$sbatch" --parsable "$@" "$batch" 2>&1); then
        kind=accepted said=$(printf '%s\\n' "$said" | sed -nE 's/^([0-9]+)(;.*)?$/\\1/p')
      elif [ $? -gt 128 ] || printf %s "$said" | grep -qiE '${PASSING}'; then
        kind=later later=1
      else
        kind=refused
      fi
      printf 'gflow|%s|%s|%s\\n' "$id" "$kind" "$(printf %s "$said" | tr '\\n|' '  ')"
    }\nlater=\n${calls.join("\n")}`);
    return new Map(lines.map(([id, kind, said = ""]): [number, Answer] => [
      Number(id),
      kind === "accepted" && /^\d{1,10}$/.test(said) ? { kind, slurmId: said } : {
        kind: kind === "refused" ? kind : "later",
        message: oneLine(said.replaceAll("sbatch: error: ", "")),
      },
    ]));
  }

  /** Whether it worked shows in the next list. */
  async cancel(slurmIds: readonly string[]): Promise<void> {
    await this.shell.there(`${needing("scancel")}"$scancel" ${slurmIds.map(quote).join(" ")}`);
  }
}
