/**
 * Writes the one file dist/gflow: by `deno compile` if that can fetch its runtime and the result
 * runs a job, and otherwise as a self-unpacking file. `--unpacking` goes straight to the second.
 * Both hold the same bundle, which is made once, in `app` under the stage.
 */

import { bundle } from "./bundle.ts";
import launcher from "./launcher.sh" with { type: "text" };
import { mustRun, ROOT } from "./run.ts";
import { Sandbox } from "./sandbox.ts";

const DIST = `${ROOT}/dist`;
const COMPILE_TIMEOUT_MS = 120_000;

export async function compile(
  stage: string,
  output: string,
  env?: Record<string, string>,
): Promise<void> {
  const flags = ["-A", "-q", "--no-config", "--no-lock", "--no-check", "--no-npm", "--no-remote"];
  // The code cache would be a file in the shared temporary folder, where anyone could put one.
  flags.push("--no-code-cache");
  // In MB. By default V8's space for new objects grows to 64 MB and more in any long task.
  flags.push("--v8-flags=--max-semi-space-size=8");
  await mustRun([Deno.execPath(), "compile", ...flags, "--include=.", "-o", output, "main.js"], {
    cwd: `${stage}/app`,
    env: { DENO_NO_PACKAGE_JSON: "1", ...env },
    signal: AbortSignal.timeout(COMPILE_TIMEOUT_MS),
  });
}

/** A Deno executable, and its processor as bash's HOSTTYPE names it. */
export interface Runtime {
  readonly path: string;
  readonly arch: string;
}

const OWN_RUNTIME: Runtime = { path: Deno.execPath(), arch: Deno.build.arch };

/** `level` is gzip's: the lowest is quickest to build, and all unpack as fast. */
export async function pack(
  stage: string,
  output: string,
  runtime: Runtime = OWN_RUNTIME,
  level = 1,
): Promise<void> {
  await Deno.copyFile(runtime.path, `${stage}/deno`);
  await Deno.chmod(`${stage}/deno`, 0o755);
  const archive = `${stage}/archive`;
  const reproducible = [
    "--sort=name",
    "--mtime=@0",
    "--owner=0",
    "--group=0",
    "--mode=u=rwX,go=rX",
  ];
  await mustRun([
    "tar",
    ...reproducible,
    "-I",
    `gzip -${level}n`,
    "-cf",
    archive,
    "-C",
    stage,
    "app",
    "deno",
  ]);
  const bytes = await Deno.readFile(archive);
  const id = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes), 0, 8).toHex();
  const header = launcher.replaceAll("@ID@", id).replaceAll("@ARCH@", runtime.arch);
  // Padded to the placeholder's width, so that filling it in does not move the archive.
  const start = String(new Blob([header]).size + 1).padEnd("@START@".length);
  await Deno.writeFile(output, new Blob([header.replace("@START@", start), bytes]).stream());
  await Deno.chmod(output, 0o755);
}

/** Loads code in each way that the loader has: at the start, on demand, and as a module. */
export async function runAJob(file: string): Promise<void> {
  await using sandbox = new Sandbox(file);
  await sandbox.run("gflowd", "up", "--simulate-gpus", "1");
  await sandbox.run(
    "gbatch",
    "--wait",
    "--gpus",
    "1",
    "--time",
    "1",
    'echo "on GPU $CUDA_VISIBLE_DEVICES"',
  );
  const log = await sandbox.run("gjob", "log", "1");
  if (log !== "on GPU 0\n") throw new Error(`The trial job printed ${JSON.stringify(log)}`);
  const queue = await sandbox.run("gqueue", "--all", "-o", "yaml");
  if (!queue.includes("Finished")) throw new Error(`The trial's queue was:\n${queue}`);
  await sandbox.run("mcp", "--help");
}

async function build(): Promise<string> {
  await Deno.remove(DIST, { recursive: true }).catch(() => {});
  await Deno.mkdir(DIST);
  // The trial runs on a copy, so that it leaves nothing unpacked in dist/.
  const stage = await Deno.makeTempDir({ dir: DIST, prefix: "stage-" });
  const file = `${stage}/gflow`;
  try {
    await bundle(stage, `${stage}/app`);
    let form = "compiled by deno compile";
    try {
      if (Deno.args.includes("--unpacking")) throw new Error("it was not asked for");
      await compile(stage, file);
      await runAJob(file);
    } catch (error) {
      const offline = /download|fetch|sending request|denort/i.test(String(error));
      form = `self-unpacking; deno compile: ${
        offline ? "cannot download its runtime" : (error as Error).message
      }`;
      await pack(stage, file);
      await runAJob(file);
    }
    await Deno.rename(file, `${DIST}/gflow`);
    return form;
  } finally {
    await Deno.remove(stage, { recursive: true });
  }
}

if (import.meta.main) {
  try {
    console.error("Building dist/gflow...");
    const form = await build();
    const megabytes = Math.round((await Deno.stat(`${DIST}/gflow`)).size / 1e6);
    console.error(`Built dist/gflow (${megabytes} MB, ${form}), and ran a job through it.`);
  } catch (error) {
    console.error(`Error: ${(error as Error).message}`);
    Deno.exit(1);
  }
}
