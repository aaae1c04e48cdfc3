/** Release 1.0.0, built from git history and kept in the user's cache directory. */

import { mustRun, ROOT } from "../../scripts/run.ts";

export const RELEASE_COMMIT = "fcb17d7277efcd9f085c94db5cc91d813db49e18";

const cache = Deno.env.get("XDG_CACHE_HOME") || `${Deno.env.get("HOME")}/.cache`;
const prefix = `${cache}/gflow-tests/${RELEASE_COMMIT}`;

const succeeds = async (...args) => {
  const options = { args: ["-c", '"$@"', "sh", ...args], cwd: ROOT };
  return (await new Deno.Command("sh", options).output()).success;
};

/** False in a shallow clone, in a tarball, and without git. */
export const hasRelease = () => succeeds("git", "cat-file", "-e", `${RELEASE_COMMIT}^{commit}`);

const isBuilt = () => succeeds("test", "-x", `${prefix}/bin/gflow`);

/** The directory in which the release's programs are installed. The first call builds them. */
export async function releasedBin() {
  if (!await isBuilt()) await build();
  return `${prefix}/bin`;
}

async function build() {
  await Deno.mkdir(prefix, { recursive: true });
  const work = await Deno.makeTempDir({ dir: prefix, prefix: "build-" });
  try {
    await mustRun(["git", "archive", "-o", `${work}/source.tar`, RELEASE_COMMIT]);
    await mustRun(["tar", "-xf", "source.tar"], { cwd: work });
    // The form that the release was tested in.
    await mustRun([Deno.execPath(), "run", "-A", "scripts/build.ts", "--unpacking"], { cwd: work });
    await mustRun([`${work}/dist/gflow`, "install", "--prefix", `${work}/installed`]);
    try {
      await Deno.rename(`${work}/installed/bin`, `${prefix}/bin`);
    } catch (error) {
      // Another run of the tests may have been faster.
      if (!await isBuilt()) throw error;
    }
  } finally {
    await Deno.remove(work, { recursive: true });
  }
}
