/**
 * The files that start a job on its cluster: `batch` for Slurm, and `start` with the command and
 * its environment. The result is a shell script that writes them.
 */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { ClusterConfig } from "../contract/config/schema.ts";
import { type Environment, toBinary } from "../contract/environment.ts";
import { decodeText } from "../contract/text/text.ts";
import { Helpers, PORTABLE_SCRIPTS } from "../execute/helpers.ts";
import { type Invocation, invocationOf } from "../execute/invocation.ts";
import { directive, directivesOf, readHere } from "./directives.ts";
import { quote, quoteAll, quoteBinary } from "./shell.ts";
import batch from "./batch.sh" with { type: "text" };
import realSlurm from "./real-slurm.sh" with { type: "text" };
import setup from "./setup.sh" with { type: "text" };

/** These describe this machine or this login, and the cluster has its own. */
const LOCAL_VARIABLE = new RegExp(
  "^((SLURM|SLURMD|SSH|LMOD|__LMOD|DBUS|XDG_SESSION|gflow)_.*|MODULE.*|LOADEDMODULES|_LMFILES_|" +
    "CUDA_VISIBLE_DEVICES|CUDA_DEVICE_ORDER|XDG_RUNTIME_DIR|TMPDIR|HOSTNAME|DISPLAY|PWD|BASH_ENV|" +
    "KRB5CCNAME|SHELLOPTS|BASHOPTS)$",
);
/** Where the user has named each variable, only what gflow itself has added is left out. */
const PLACE_VARIABLE = /^(CUDA_VISIBLE_DEVICES|CUDA_DEVICE_ORDER|PWD|SHELLOPTS|BASHOPTS)$/;
/** As Slurm reads them: up to the first command. */
const DIRECTIVES = String.raw`{ sub(/\r$/, "") } /^#SBATCH/ { print } /^[ \t]*[^# \t]/ && NR > 1 ` +
  String.raw`|| NR == 1 && /^[!-"$-~]/ { exit }`;
const USES_MODULES = String.raw`(^|[;&|([:space:]])(module|ml)[[:space:]]+[[:alpha:]-]`;

export interface JobFiles {
  readonly job: Job<Running>;
  readonly cluster: ClusterConfig;
  /** The job's folder, as the cluster sees it. */
  readonly at: string;
  readonly inherited: Environment;
  /** The text of a stored script, and the file that it is a copy of. */
  readonly stored?: Uint8Array;
  readonly original?: string;
  /** Set where the job has a copy of its code: the directories in it that Python imports from. */
  readonly imports?: readonly string[];
}

/**
 * Each task of an array is a Slurm job of its own. Frameworks give the array's id to `scontrol`,
 * where gflow's would be another job's, so only a script that uses it gets it.
 */
function arrayVariables({ spec: { taskId, arrayId, batch } }: Job, script: string): Environment {
  if (taskId === undefined) return new Map();
  const known = Object.entries(batch?.variables ?? {}).filter(([name]) => /_ARRAY_/.test(name));
  const variables = new Map(known.map(([name, value]) => [name, toBinary(value)]));
  variables.set("SLURM_ARRAY_TASK_ID", `${taskId}`);
  if (arrayId && script.includes("SLURM_ARRAY_JOB_ID")) {
    variables.set("SLURM_ARRAY_JOB_ID", `${arrayId}`);
  }
  return variables;
}

function invocationThere({ job, at, inherited, original }: JobFiles): Invocation {
  // Slurm itself does what gflow does for such a job here.
  const spec = { ...job.spec, batch: undefined, snapshot: undefined };
  return invocationOf({ ...job, spec }, {
    helpers: new Helpers(at),
    inherited,
    storedScript: `${at}/stored`,
    originalScript: original,
    warningFile: "",
    progressFile: `${at}/progress`,
    visibleGpus: [],
    // Which ports are free there cannot be known here.
    freePort: () => 20_000 + job.id % 10_000,
  });
}

/** Sets the job's variables, and leaves its command in `$@`. */
function commandLines(files: JobFiles, script: string, leftOut: RegExp): string[] {
  const { job } = files;
  const { argv, environment } = invocationThere(files);
  const exports = [...environment]
    .filter(([name]) => /^[A-Za-z_]\w*$/.test(name) && !leftOut.test(name))
    .concat([...arrayVariables(job, script)])
    .map(([name, value]) =>
      `export ${name}=${quoteBinary(value)}${name === "PATH" ? ':"$PATH"' : ""}`
    );
  return [
    `umask ${(job.spec.umask ?? 0o022).toString(8)}`,
    ...exports,
    // As here, `#SBATCH --export` is about the job, and its steps get all of its variables.
    "unset SLURM_EXPORT_ENV",
    `set -- ${quoteAll(argv)}`,
  ];
}

/** Where the job brings its environment. `module` is the cluster's own, and comes with its profile. */
function sharedStart(files: JobFiles, script: string, source: string): Record<string, string> {
  const { payload } = files.job.spec;
  const text = payload.kind === "shell" ? payload.text : "";
  const modules = `if ! declare -F module >/dev/null &&
    grep -qsE ${quote(USES_MODULES)} - ${quote(source)} <<<${quote(text)}; then
    pushd . && . /etc/profile
    popd
    export -f module ml
  fi &>/dev/null </dev/null`;
  return { start: [modules, ...commandLines(files, script, LOCAL_VARIABLE), ""].join("\n") };
}

/** Where it gets the cluster's: from a login shell, and then from `setup`. */
function distantStart(files: JobFiles, script: string): Record<string, string> {
  const { at, cluster, imports = [] } = files;
  const enter = [
    'cd -- "$1" || exit',
    "set --",
    `gflow_setup=${quote(`${at}/setup`)}`,
    toBinary(setup),
    ...commandLines(files, script, PLACE_VARIABLE),
    ...imports.toReversed().map((path) =>
      `export PYTHONPATH=${quote(path)}\${PYTHONPATH:+:$PYTHONPATH}`
    ),
    'exec -- "$@"\n',
  ];
  return {
    start: `set -- "$BASH" -l ${quote(`${at}/enter`)} "$PWD"\n`,
    enter: enter.join("\n"),
    setup: toBinary(`${cluster.setup ?? ""}\n`),
  };
}

/** Writes into the current directory, `batch` last. gflow's directives come first, so others win. */
export function writingOf(files: JobFiles): string {
  const { job, at, cluster, stored, imports } = files;
  const { payload } = job.spec;
  const put = (text: string): string => `printf %s ${quote(text)}`;
  const script = stored ? decodeText(stored).text : "";
  const source = payload.kind === "script" ? payload.path : `${at}/stored`;
  const defaults = Object.entries({
    "job-name": job.name,
    partition: cluster.partition,
    account: cluster.account,
  }).flatMap(([flag, value]) => value ? directive(flag, value) : []);
  const output = [
    directive("output", `${at.replaceAll("%", "%%")}/log`),
    directive("open-mode", "append"),
  ];
  const own = payload.kind === "script" && !readHere(job)
    ? `$(LC_ALL=C awk ${quote(DIRECTIVES)} 2>/dev/null <${quote(source)}; :)`
    : quote(directivesOf(job, script).join("\n"));
  const starts = imports ? distantStart(files, script) : sharedStart(files, script, source);
  return [
    ": >>log",
    ...Object.entries(PORTABLE_SCRIPTS).map(([name, text]) => `${put(text)} >${name}.sh`),
    `base64 -d >stored <<<'${stored?.toBase64() ?? ""}'`,
    ...Object.entries(starts).map(([name, text]) => `printf %s ${quoteBinary(text)} >${name}`),
    `own=${own}`,
    `{
      printf '%s\\n' '#!/bin/bash' ${quoteAll(defaults)}
      grep -qE '[[:space:]](-o|--output)' <<<"$own" || printf '%s\\n' ${quoteAll(output)}
      printf '%s\\n' "$own" ${quoteBinary(`gflow_folder=${quote(at)}`)}
      echo gflow_wants_scratch=${job.spec.batch ? "1" : ""}
      ${put(realSlurm + batch)}
    } >batch.new`,
    "mv batch.new batch",
  ].join(" &&\n");
}
