/**
 * A remote job's folder in its owner's home, which the cluster shares. Only the owner's processes
 * open it. It holds `batch` for Slurm, `start` with the command and its environment, `log`, and
 * the `claim` and `report.ID` that batch.sh leaves.
 */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { ClusterConfig } from "../contract/config/schema.ts";
import { parseEnvironment } from "../contract/environment.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import { Helpers, PORTABLE_SCRIPTS } from "../execute/helpers.ts";
import { invocationOf } from "../execute/invocation.ts";
import { type Account, handOver } from "../os/accounts.ts";
import { PRIVATE } from "../os/files.ts";
import type { Blobs } from "../store/blobs.ts";
import { quote, quoteBinary, type Shell } from "./shell.ts";
import batch from "./batch.sh" with { type: "text" };
import realSlurm from "./real-slurm.sh" with { type: "text" };

/** These describe this machine or this login, and the cluster has its own. */
const LOCAL_VARIABLE = new RegExp(
  "^((SLURM|SLURMD|SSH|LMOD|__LMOD|DBUS|XDG_SESSION|gflow)_.*|MODULE.*|LOADEDMODULES|_LMFILES_|" +
    "CUDA_VISIBLE_DEVICES|CUDA_DEVICE_ORDER|XDG_RUNTIME_DIR|TMPDIR|HOSTNAME|DISPLAY|PWD|BASH_ENV|" +
    "KRB5CCNAME|SHELLOPTS|BASHOPTS)$",
);
/** As Slurm reads them: up to the first command. */
const DIRECTIVES = String.raw`{ sub(/\r$/, "") } /^#SBATCH/ { print } /^[ \t]*[^# \t]/ && NR > 1 ` +
  String.raw`|| NR == 1 && /^[!-"$-~]/ { exit }`;

/** Of one run; a script's own `--array` has several. */
export interface Report {
  readonly startedAt: number;
  /** Slurm's words, if it ended the run. */
  readonly stop?: string;
  readonly exit?: { readonly code: number; readonly at: number };
}

export interface Findings {
  /** Without its script, the job cannot have been submitted. */
  readonly isStaged: boolean;
  /** The Slurm job that has started. */
  readonly claim?: string;
  readonly reports: readonly Report[];
}

export function folderOf({ home }: Account, { remote }: Job): string {
  return `${home}/.local/share/gflow/cluster/${remote!.token}`;
}

function startScript(job: Job<Running>, folder: string, blobs: Blobs): string {
  const { environment: blob, umask = 0o022 } = job.spec;
  const { argv, environment } = invocationOf(job, {
    helpers: new Helpers(folder),
    inherited: blob ? parseEnvironment(blobs.get(blob)) : new Map(),
    storedScript: `${folder}/stored`,
    warningFile: "",
    progressFile: "/dev/null",
    visibleGpus: [],
    // Which ports are free there cannot be known here.
    freePort: () => 20_000 + job.id % 10_000,
  });
  const exports = [...environment]
    .filter(([name]) => /^[A-Za-z_]\w*$/.test(name) && !LOCAL_VARIABLE.test(name))
    .map(([name, value]) =>
      `export ${name}=${quoteBinary(value)}${name === "PATH" ? ':"$PATH"' : ""}`
    );
  return [`umask ${umask.toString(8)}`, ...exports, `set -- ${argv.map(quote).join(" ")}\n`]
    .join("\n");
}

const directive = (flag: string, value: string): string =>
  `#SBATCH --${flag}="${value.replace(/["\\]/g, "\\$&").replaceAll("\n", " ")}"\n`;

/** gflow's directives come first, so that the script's own win. */
function stageScript(job: Job<Running>, at: string, cluster: ClusterConfig, blobs: Blobs): string {
  const { payload } = job.spec;
  const put = (text: string): string => `printf %s ${quote(text)}`;
  const stored = payload.kind === "stored" ? blobs.get(payload.blob) : new Uint8Array();
  const source = payload.kind === "script" ? payload.path : `${at}/stored`;
  const defaults = Object.entries({
    "job-name": job.name,
    partition: cluster.partition,
    account: cluster.account,
  }).map(([flag, value]) => value ? directive(flag, value) : "");
  const output = directive("output", `${at.replaceAll("%", "%%")}/log`) +
    directive("open-mode", "append");
  const helpers = Object.entries(PORTABLE_SCRIPTS).map(([name, text]) =>
    `${put(text)} >${name}.sh`
  );
  return `[ -e ${quote(`${at}/batch`)} ] || {
    mkdir -p ${quote(at)} && cd ${quote(at)} && : >>log &&
    ${helpers.join(" && ")} &&
    base64 -d >stored <<<'${stored.toBase64()}' &&
    printf %s ${quoteBinary(startScript(job, at, blobs))} >start &&
    own=$(LC_ALL=C awk ${quote(DIRECTIVES)} 2>/dev/null <${quote(source)}; :) && {
      ${put(`#!/bin/bash\n${defaults.join("")}`)}
      grep -qE '[[:space:]](-o|--output)' <<<"$own" || ${put(output)}
      printf '%s\\n' "$own" ${quoteBinary(`gflow_folder=${quote(at)}`)}
      ${put(realSlurm + batch)}
    } >batch.new && mv batch.new batch
  } || exit`;
}

function parseReport(lines: readonly string[]): Report[] {
  const text = lines.join("\n");
  const start = /^start (\d{1,13})$/m.exec(text);
  const exit = /^exit (\d{1,3}) (\d{1,13})$/m.exec(text);
  return !start ? [] : [{
    startedAt: Number(start[1]),
    stop: /^stop (.*)$/m.exec(text)?.[1],
    exit: exit ? { code: Number(exit[1]), at: Number(exit[2]) } : undefined,
  }];
}

export class JobFolders {
  constructor(readonly shell: Shell, readonly data: DataFolder, readonly blobs: Blobs) {}

  async stage(jobs: readonly Job<Running>[], cluster: ClusterConfig): Promise<void> {
    const scripts = jobs.map((job) =>
      stageScript(job, folderOf(this.shell.account, job), cluster, this.blobs)
    );
    await this.shell.here(`umask 077\n${scripts.join("\n")}`);
  }

  /**
   * Reads the reports, and then brings the logs in the data folder up to date. It also claims the
   * jobs that are to stop, which keeps them from starting even while Slurm cannot be told.
   */
  async collect(jobs: readonly Job<Running>[]): Promise<Map<number, Findings>> {
    const calls = jobs.map((job) => {
      const [at, log] = [folderOf(this.shell.account, job), this.#createLog(job)];
      return `collect ${job.id} ${quote(at)} ${quote(log)} ${job.status.stopping ? "stop" : ""}`;
    });
    const lines = await this.shell.here(`collect() {
      [[ $4 ]] && ln -s nobody "$2/claim"
      [[ -e $2/batch ]] && echo "gflow|$1|batch"
      [[ -L $2/claim ]] && echo "gflow|$1|claim|$(readlink "$2/claim")"
      for file in "$2"/report.*; do
        while read -r line; do echo "gflow|$1|\${file##*/}|$line"; done <"$file"
      done
      [[ -s $2/log ]] || return
      # The lock is against a copy that an earlier daemon has left running.
      { flock 1; tail -c +$(($(stat -c %s "$3") + 1)) "$2/log"; } >>"$3"
    } 2>/dev/null\n${calls.join("\n")}`);
    const byJob = Map.groupBy(lines, ([id]) => Number(id));
    return new Map(jobs.map(({ id }) => {
      const files = Map.groupBy(byJob.get(id) ?? [], ([, file]) => file);
      const claim = files.get("claim")?.[0][2].match(/^\d{1,10}$/)?.[0];
      const reports = [...files.values()].flatMap((own) => parseReport(own.map((each) => each[2])));
      return [id, { isStaged: files.has("batch"), claim, reports }];
    }));
  }

  async remove(jobs: readonly Job[]): Promise<void> {
    const folders = jobs.map((job) => `rm -rf -- ${quote(folderOf(this.shell.account, job))}`);
    await this.shell.here(folders.join("\n"));
  }

  #createLog({ id }: Job): string {
    const log = this.data.jobLog(id);
    this.data.create(this.data.logs);
    // A system daemon may have left a link to the log of its own job of this number.
    if (unless(ABSENT, () => Deno.lstatSync(log))?.isSymlink) Deno.removeSync(log);
    Deno.openSync(log, { append: true, create: true, mode: PRIVATE }).close();
    handOver(log, this.shell.account);
    return log;
  }
}
