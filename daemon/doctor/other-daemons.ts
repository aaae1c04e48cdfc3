/**
 * Finds personal daemons on a machine that has a system daemon. It runs as the caller, and so shows
 * no process that `ps` would not.
 */

import { parseGpuIndices } from "../contract/text/id-list.ts";
import { Accounts } from "../os/accounts.ts";
import { readStart } from "../os/files.ts";
import { DAEMON_MARKER, markerOf, ownerOf } from "../os/processes.ts";
import type { Patient } from "./patient.ts";
import { problem, type Verdict, warning } from "./verdict.ts";

interface Daemon {
  readonly pid: number;
  readonly words: readonly string[];
}

/** Each holds the lock of its data directory for as long as it runs. */
function findDaemons(): Daemon[] {
  const locks = Deno.readTextFileSync("/proc/locks").matchAll(/^\d+: FLOCK +\w+ +WRITE +(\d+) /gm);
  const pids = new Set(locks.map(([, pid]) => Number(pid)));
  return [...pids].flatMap((pid) => {
    // The name is read first, because reading a command line can block on a stuck process.
    if (!/^(deno|gflowd?)\n/.test(readStart(`/proc/${pid}/comm`) ?? "")) return [];
    const words = readStart(`/proc/${pid}/cmdline`)?.split("\0") ?? [];
    return words.includes("gflowd") || markerOf(pid) === DAEMON_MARKER ? [{ pid, words }] : [];
  });
}

function flagOf({ words }: Daemon, flag: string): string | undefined {
  const joined = words.findLast((word) => word.startsWith(`${flag}=`));
  if (joined) return joined.slice(flag.length + 1);
  return words.includes(flag) ? words[words.lastIndexOf(flag) + 1] : undefined;
}

/** Undefined where only its config, which others cannot read, would tell. */
function gpusOf(daemon: Daemon): number[] | undefined {
  const list = flagOf(daemon, "--gpus");
  return list && /^\d{1,2}(,\d{1,2})*$/.test(list) ? parseGpuIndices(list) : undefined;
}

function systemGpus({ answers }: Patient): readonly number[] | undefined {
  if (!answers?.status.system) return undefined;
  const { simulated, allowed_gpu_indices, gpus } = answers.info;
  return simulated ? [] : allowed_gpu_indices ?? gpus.map(({ index }) => index);
}

export async function checkOtherDaemons(patient: Patient): Promise<Verdict[]> {
  if (!patient.hasSystemDaemon) return [];
  const accounts = new Accounts();
  const theirs = systemGpus(patient);
  const personal = findDaemons().filter((daemon) =>
    !daemon.words.includes("--system") && flagOf(daemon, "--simulate-gpus") === undefined
  );
  const verdicts: Verdict[] = [];
  for (const daemon of personal) {
    const uid = ownerOf(daemon.pid);
    if (uid === undefined) continue;
    const owner = (await accounts.find(uid))?.name ?? `uid ${uid}`;
    const gpus = gpusOf(daemon);
    const shared = gpus?.filter((index) => theirs?.includes(index)) ?? [];
    const text = `${owner} runs a personal gflowd (pid ${daemon.pid}) beside the system daemon`;
    const fix =
      `${owner} stops it with gflowd down, or an admin keeps them apart with gctl set-gpus`;
    if (shared.length > 0) {
      verdicts.push(problem(`${text}, and both give out GPU ${shared.join(",")}`, fix));
    } else if (gpus && theirs) {
      const advice = "None is needed while the system daemon leaves those GPUs alone";
      verdicts.push(warning(`${text}, on GPU ${gpus.join(",")}`, advice));
    } else {
      verdicts.push(warning(`${text}, and both may give out the same GPUs`, fix));
    }
  }
  if (readStart("/proc/1/comm") === undefined) {
    const text =
      "cannot tell whether others run a personal gflowd, since their processes are hidden";
    verdicts.push(warning(text, "sudo gflow doctor"));
  }
  return verdicts;
}
