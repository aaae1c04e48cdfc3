/** Bundles the source into plain JavaScript, split so that each program loads only its own code. */

import { mustRun, ROOT } from "./run.ts";

const COMMANDER = "@commander-js/extra-typings";

/** Writes `folder/main.js` and its chunks. */
export async function bundle(folder: string): Promise<void> {
  const work = await Deno.makeTempDir({ prefix: "gflow-bundle-" });
  const deno = (...args: string[]): Promise<string> =>
    mustRun([Deno.execPath(), "bundle", "-q", ...args]);
  try {
    const { imports } = JSON.parse(await Deno.readTextFile(`${ROOT}/deno.json`));
    // An import map does not reach into npm packages, so commander is first made a plain file.
    const commander = `${work}/commander.js`;
    await deno("-o", commander, imports.commander);
    const standIn = JSON.stringify(import.meta.resolve("./node-stand-in.ts"));
    const source = await Deno.readTextFile(commander);
    await Deno.writeTextFile(
      commander,
      source.replace(/(?<=^import .* from )"node:\w+"/gm, standIn),
    );

    const map = `${work}/imports.json`;
    const subpaths = Object.entries<string>(imports).map((
      [name, to],
    ) => [`${name}/`, `${to.replace(":", ":/")}/`]);
    const all = { ...Object.fromEntries(subpaths), ...imports, [COMMANDER]: commander };
    await Deno.writeTextFile(map, JSON.stringify({ imports: all }));
    await deno("--import-map", map, "--minify", "--code-splitting", "--outdir", folder, "main.ts");
  } finally {
    await Deno.remove(work, { recursive: true });
  }
}
