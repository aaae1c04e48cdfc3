/**
 * `deno task release [DIRECTORY]`: writes the one file for each processor, and their checksums.
 * These are the self-unpacking form, which is the one that the tests run.
 */

import { resolve } from "node:path";
import { VERSION } from "../daemon/contract/version.ts";
import { pack, runAJob } from "./build.ts";
import { bundle } from "./bundle.ts";
import { mustRun, ROOT } from "./run.ts";

/** npm's name for each processor, by that of `uname -m`. */
const PROCESSORS = { x86_64: "x64", aarch64: "arm64" };
const GZIP_LEVEL = 6;

/** npm checks the package against the registry's checksum. */
async function fetchDeno(processor: string, stage: string): Promise<string> {
  const directory = `${stage}/${processor}`;
  await Deno.mkdir(directory);
  const name = `@deno/linux-${processor}-glibc@${Deno.version.deno}`;
  const archive = (await mustRun(["npm", "pack", "--silent", name], { cwd: directory })).trim();
  await mustRun(["tar", "-xzf", archive, "package/deno"], { cwd: directory });
  return `${directory}/package/deno`;
}

async function release(directory: string): Promise<string> {
  await Deno.mkdir(directory, { recursive: true });
  const stage = await Deno.makeTempDir({ dir: directory, prefix: "stage-" });
  try {
    await bundle(stage, `${stage}/app`);
    const names: string[] = [];
    for (const [arch, processor] of Object.entries(PROCESSORS)) {
      const name = `gflow-${VERSION}-linux-${arch}`;
      const runtime = { path: await fetchDeno(processor, stage), arch };
      await pack(stage, `${stage}/${name}`, runtime, GZIP_LEVEL);
      // In the stage, so that what it unpacks goes with that.
      if (arch === Deno.build.arch) await runAJob(`${stage}/${name}`);
      await Deno.rename(`${stage}/${name}`, `${directory}/${name}`);
      names.push(name);
    }
    const sums = await mustRun(["sha256sum", ...names], { cwd: directory });
    await Deno.writeTextFile(`${directory}/SHA256SUMS`, sums);
    return sums;
  } finally {
    await Deno.remove(stage, { recursive: true });
  }
}

try {
  const [given] = Deno.args;
  const directory = given
    ? resolve(Deno.env.get("INIT_CWD") ?? ".", given)
    : `${ROOT}/dist/release`;
  console.error(`Writing the release to ${directory}...`);
  console.log((await release(directory)).trimEnd());
} catch (error) {
  console.error(`Error: ${(error as Error).message}`);
  Deno.exit(1);
}
