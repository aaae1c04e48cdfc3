/** The script that makes one job's directory on a cluster, from the code and inputs that are there. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { ClusterConfig } from "../contract/config/schema.ts";
import { parseEnvironment } from "../contract/environment.ts";
import { lastPart, parentOf } from "../contract/paths.ts";
import { staysInside } from "../contract/text/file-patterns.ts";
import { decodeText } from "../contract/text/text.ts";
import type { Packed } from "../contract/wire/cluster.ts";
import type { Blobs } from "../store/blobs.ts";
import { outputFiles } from "./directives.ts";
import { namedVariables } from "./job-environment.ts";
import { type JobFiles, writingOf } from "./job-files.ts";
import { PathMap, type PathPair } from "./path-map.ts";
import { quote, quoteAll } from "./shell.ts";
import type { Workdir } from "./workdir.ts";

/** What the jobs that were sent together have in common. */
export interface Shipment {
  readonly cluster: ClusterConfig;
  readonly blobs: Blobs;
  readonly packed: Packed;
  readonly workdir: Workdir;
  /** Directories on the cluster. */
  readonly code: string;
  readonly inputs?: string;
}

const textOf = (script: Uint8Array | undefined): string => script ? decodeText(script).text : "";

/** The job's script is always sent as a copy, in which the paths are the cluster's. */
function filesOf(job: Job<Running>, { cluster, blobs, packed }: Shipment, map: PathMap): JobFiles {
  const { payload, environment, conda } = job.spec;
  const fromFile = packed.script === undefined ? undefined : Uint8Array.fromBase64(packed.script);
  const script = payload.kind === "stored" ? blobs.get(payload.blob) : fromFile;
  const stored = script && map.bytes(script);
  const mapped = map.spec(job.spec);
  const args = "args" in mapped.payload ? mapped.payload.args : [];
  const all = environment ? parseEnvironment(blobs.get(environment)) : new Map();
  const named = [...namedVariables(all, cluster.env, textOf(stored))];
  const spec = {
    ...mapped,
    payload: stored ? { kind: "stored", blob: "", args } as const : mapped.payload,
    // An environment that was merely active here is not the cluster's.
    conda: conda && !conda.inherited ? { name: map.text(conda.name) } : undefined,
  };
  return {
    job: { ...job, spec },
    cluster,
    at: job.remote!.directory!,
    inherited: new Map(named.map(([name, value]) => [name, map.binary(value)])),
    stored,
    original: mapped.payload.kind === "script" ? mapped.payload.path : mapped.batch?.script,
    imports: packed.imports.map((path) => map.text(`${packed.root}/${path}`)),
  };
}

/** From the job's folder. Slurm does not start a job whose output has no directory. */
function outputDirectories({ job, at, stored }: JobFiles, own: string): string[] {
  const paths = Object.values(outputFiles(job, textOf(stored))).flatMap((path = "") => {
    if (path.startsWith(`${at}/`)) return path.slice(at.length + 1);
    return staysInside(path) ? `${own}/${path}` : [];
  });
  return paths.map(parentOf).filter((path) => !path.includes("%"));
}

/** It needs stage.sh and survey.sh. The directory is made under another name, so it is whole or absent. */
export function stagingOf(job: Job<Running>, shipment: Shipment): string {
  const { packed, workdir, code, inputs } = shipment;
  const at = job.remote!.directory!;
  const roots = [...new Set([packed.root, packed.alias])];
  const pairs = [...roots.map((root): PathPair => [root, `${at}/tree`]), ...workdir.paths];
  const files = filesOf(job, shipment, new PathMap(pairs));
  const own = `tree/${packed.folder}`;
  const directories = [
    own,
    ...packed.directories.map((path) => `tree/${path}`),
    ...outputDirectories(files, own),
  ];
  const dataLinks = workdir.paths.flatMap(([here, target]) => {
    const root = roots.find((each) => here.startsWith(`${each}/`));
    return root ? `link_data ${quoteAll([`tree${here.slice(root.length)}`, target])}` : [];
  });
  const script = files.stored && files.original?.startsWith(`${at}/`)
    ? files.original.slice(at.length + 1)
    : undefined;
  const longestFirst = pairs.toSorted(([a], [b]) => b.length - a.length);
  const draft = `${quote(`${parentOf(at)}/.draft-${lastPart(at)}`)}.$$`;
  const steps = [
    `mkdir -p ${draft}`,
    `cd ${draft}`,
    `copy_code ${quote(code)}`,
    `redirect_links ${quoteAll(longestFirst.flat())}`,
    ...dataLinks,
    `(umask ${(job.spec.umask ?? 0o022).toString(8)}; mkdir -p -- ${quoteAll(directories)})`,
    ...inputs ? [`add_inputs ${quoteAll([inputs, own])}`] : [],
    writingOf(files),
    ...script ? [`replace_script ${quote(script)}`] : [],
    `(note_files "$PWD/tree" "$PWD"/${quote(own)}) >before`,
    `mv -T ${draft} ${quote(at)}`,
  ];
  return `[ -e ${quote(at)} ] || {\n${steps.join(" &&\n")}\n} || exit`;
}
