/** Warns of a job that will fail as soon as it starts. Where it might succeed, nothing is said. */

import { split } from "shlex";
import { ABSENT, hasErrno, isSystemError, unless } from "../../daemon/contract/errors.ts";
import { lastPart } from "../../daemon/contract/paths.ts";
import { nearest } from "../../daemon/contract/text/nearest.ts";
import { ASSIGNMENT, quoteWord } from "../../daemon/contract/text/shell-text.ts";
import { plural } from "../../scheduler/model/units.ts";
import type { Payload } from "./payload.ts";

export interface Setting {
  readonly gpus: number;
  /** The files that the job will find may differ from those here now. */
  readonly filesMayDiffer: boolean;
  /** The word differs from job to job. */
  readonly varies: (word: string) => boolean;
}

interface Launcher {
  readonly command: RegExp;
  /** The flag for the number of workers on this machine. */
  readonly workers: RegExp;
  /** With one of these flags, that number says nothing about GPUs here. */
  readonly unless?: RegExp;
}

const PYTHON = /^python[\d.]*$/;
const LAUNCHERS: readonly Launcher[] = [
  {
    command: /^(torchrun|torch\.distributed\.(run|launch))$/,
    workers: /^--nproc[-_]per[-_]node$/,
  },
  {
    command: /^accelerate$/,
    workers: /^--num[-_]processes$/,
    unless: /^--(cpu|num[-_]machines|config[-_]file)$/,
  },
  { command: /^deepspeed$/, workers: /^--num_gpus$/, unless: /^(-H|--hostfile)$/ },
];
/** The launchers' flags that take no value. */
const SWITCH = /^(launch|--(standalone|multi[-_]gpu|use[-_](env|deepspeed|fsdp)|no_local_rank))$/;
/** After these, the next word is not a file. */
const NOT_A_FILE = /^(-m|--module|--no[-_]python)$/;

/** Lines that neither make files, change the directory, nor choose GPUs. */
const PREAMBLE = /^(set|echo|export|conda activate|module load)( |$)|^\w+=\S*$/;
/** Words and quotes only, with nothing that a shell would expand or redirect. */
const PLAIN = /^(?:[\w @%+=:,./{}-]|'[^']*'|"[^"$`\\]*")*$/;
const LONGEST_TEXT = 20_000;

/** The first command that does anything, if its failure is the job's. */
function firstCommand(payload: Payload): readonly string[] {
  if (payload.kind === "argv") return payload.words;
  const { text } = payload;
  const isShell = !text.startsWith("#!") || /^#!.*\b(ba|z)?sh\b/.test(text);
  if (!isShell || text.length > LONGEST_TEXT || /\|\||\btrap\b/.test(text)) return [];
  const lines = text.replaceAll("\\\n", " ").split("\n").map((line) => line.trim())
    .filter((line) => line !== "" && !line.startsWith("#"));
  let stopsAtError = false;
  for (const [n, line] of lines.entries()) {
    for (const command of line.split("&&").map((part) => part.trim())) {
      if (!PLAIN.test(command) || command.includes("CUDA_VISIBLE_DEVICES")) return [];
      if (command.startsWith("set ")) stopsAtError ||= /^set -\w*e/.test(command);
      if (PREAMBLE.test(command)) continue;
      const isLast = n === lines.length - 1 && !line.includes(";");
      const decides = isLast || (stopsAtError && command === line && !text.includes("set +e"));
      return decides ? split(command) : [];
    }
  }
  return [];
}

interface Start {
  readonly file?: string;
  readonly workers?: { readonly flag: string; readonly count: number };
}

function readLauncher(launcher: Launcher, args: readonly string[]): Start {
  let workers: Start["workers"];
  let countsGpus = true;
  for (let at = 0; at < args.length; at++) {
    const [flag, attached] = args[at].split("=");
    if (SWITCH.test(flag)) continue;
    if (launcher.unless?.test(flag)) countsGpus = false;
    if (NOT_A_FILE.test(flag) || !flag.startsWith("-")) {
      const file = args[at].endsWith(".py") ? args[at] : undefined;
      return { file, workers: countsGpus ? workers : undefined };
    }
    // An unknown flag may take no value, so a script is never taken for one.
    const takesNext = attached === undefined && !/^-|\.py$/.test(args[at + 1] ?? "");
    const value = takesNext ? args[++at] : attached;
    if (launcher.workers.test(flag)) workers = { flag, count: Number(value) };
  }
  return {};
}

function readStart([path = "", ...args]: readonly string[]): Start {
  const program = lastPart(path);
  const launcher = LAUNCHERS.find(({ command }) => command.test(program));
  if (launcher) return readLauncher(launcher, args);
  if (!PYTHON.test(program)) return {};
  const at = args.findIndex((word) => !/^-[uOBEsSIq]+$/.test(word));
  if (at < 0) return {};
  if (args[at] === "-m") return readStart(args.slice(at + 1));
  return args[at].startsWith("-") ? {} : { file: args[at] };
}

function isAbsent(path: string): boolean {
  try {
    Deno.statSync(path);
    return false;
  } catch (error) {
    if (!isSystemError(error)) throw error;
    return hasErrno(error, ABSENT);
  }
}

function missingFile(file: string): string {
  const directory = file.slice(0, file.lastIndexOf("/") + 1);
  const entries = unless([...ABSENT, "EACCES"], () => [...Deno.readDirSync(directory || ".")]) ??
    [];
  const near = nearest(lastPart(file), entries.map(({ name }) => name));
  const hint = near ? `Did you mean ${quoteWord(directory + near)}?` : "Check the path.";
  return `${quoteWord(file)} does not exist, so the job fails unless it does by then. ${hint}`;
}

export function sureFailures(payload: Payload, setting: Setting): string[] {
  const words = firstCommand(payload);
  const at = words.findIndex((word) => !ASSIGNMENT.test(word));
  const { file, workers } = readStart(words.slice(at));
  const { gpus, filesMayDiffer, varies } = setting;
  const warnings: string[] = [];
  // A path into a zip file is one that Python can run.
  const isFixed = file !== undefined && !varies(file) && !/[{}]|\.(zip|egg)\//.test(file);
  if (isFixed && !filesMayDiffer && isAbsent(file)) warnings.push(missingFile(file));
  const picksGpus = words.some((word) => word.startsWith("CUDA_VISIBLE_DEVICES="));
  // Without GPUs, the workers are meant for the CPU.
  if (workers && gpus > 0 && workers.count > gpus && !picksGpus) {
    const { flag, count } = workers;
    warnings.push(
      `${flag} starts ${count} workers, but the job gets ${plural(gpus, "GPU")}. If each needs ` +
        `its own, the job fails. Use --gpus ${count}, or ${flag} ${gpus}.`,
    );
  }
  return warnings;
}
