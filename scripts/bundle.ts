/** Bundles the source into plain JavaScript, so that each program loads only its own code. */

import { LINKED_PROGRAMS, SLURM_PROGRAMS } from "../commands/programs.ts";
import { mustRun, ROOT } from "./run.ts";

const { imports } = JSON.parse(await Deno.readTextFile(`${ROOT}/deno.json`));

/** Seldom needed, and slow even to skip over. The source imports these names only dynamically. */
const LARGE_LIBRARIES = {
  "string-width": "default",
  yaml: "stringify",
  nodemailer: "createTransport",
};

function denoBundle(...args: string[]): Promise<string> {
  return mustRun([Deno.execPath(), "bundle", "-q", ...args]);
}

/** Writes a module that holds the dashboard's script as text, and returns its path. */
async function writeDashboardScript(work: string): Promise<string> {
  const script = await denoBundle(
    "--minify",
    "--platform=browser",
    "daemon/dashboard/page/main.tsx",
  );
  await Deno.writeTextFile(
    `${work}/dashboard.js`,
    `export const SCRIPT = ${JSON.stringify(script)};`,
  );
  return `${work}/dashboard.js`;
}

/**
 * Writes an import map in which commander's Node modules are replaced and the dashboard has its
 * script, and returns its path.
 */
async function writeImportMap(work: string): Promise<string> {
  // An import map does not reach into npm packages, so commander is first made a plain file.
  const commander = `${work}/commander.js`;
  await denoBundle("-o", commander, imports.commander);
  const standIn = JSON.stringify(import.meta.resolve("./node-stand-in.ts"));
  const source = await Deno.readTextFile(commander);
  await Deno.writeTextFile(commander, source.replace(/(?<=^import .* from )"node:\w+"/gm, standIn));

  const subpaths = Object.entries<string>(imports).map((
    [name, to],
  ) => [`${name}/`, `${to.replace(":", ":/")}/`]);
  const all = {
    ...Object.fromEntries(subpaths),
    ...imports,
    "@commander-js/extra-typings": commander,
    [import.meta.resolve("../daemon/dashboard/script.ts")]: await writeDashboardScript(work),
  };
  await Deno.writeTextFile(`${work}/imports.json`, JSON.stringify({ imports: all }));
  return `${work}/imports.json`;
}

/** For `deno compile`: `folder/main.js` and its chunks. */
export async function bundleModules(work: string, folder: string): Promise<void> {
  const map = await writeImportMap(work);
  await denoBundle(
    "--import-map",
    map,
    "--minify",
    "--code-splitting",
    "--outdir",
    folder,
    "main.ts",
  );
}

/** For the self-unpacking form: `folder/main.js`, and a script without imports for each program. */
export async function bundleScripts(work: string, folder: string): Promise<void> {
  const names = [...LINKED_PROGRAMS, ...SLURM_PROGRAMS, "gflow"];
  const path = (file: string): string => JSON.stringify(import.meta.resolve(`../commands/${file}`));
  const entry = (name: string, start: string): string =>
    `import { program } from ${path(`${name}/main.ts`)};\nimport { runProgram } from ${
      path("shared/run.ts")
    };\n${start}`;
  for (const name of names) {
    await Deno.writeTextFile(
      `${work}/${name}.ts`,
      entry(name, "await runProgram(program, programArgs);"),
    );
  }
  const map = await writeImportMap(work);
  // For the browser, since for Deno the bundler adds an import of its own.
  const flags = ["--import-map", map, "--minify", "--platform=browser"];
  const apart = Object.keys(LARGE_LIBRARIES).map((library) => `--external=${library}`);
  await denoBundle(
    ...flags,
    ...apart,
    "--outdir",
    folder,
    ...names.map((name) => `${work}/${name}.ts`),
  );
  for (const [library, used] of Object.entries(LARGE_LIBRARIES)) {
    await Deno.writeTextFile(
      `${work}/library.ts`,
      `export { ${used} } from "${imports[library]}";`,
    );
    await denoBundle("--minify", "-o", `${folder}/${library}.js`, `${work}/library.ts`);
  }
  for (const name of names) {
    const script = (await Deno.readTextFile(`${folder}/${name}.js`))
      .replace(/\bimport\("([\w-]+)"\)/g, 'import(new URL("$1.js",appUrl).href)');
    await Deno.writeTextFile(
      `${folder}/${name}.js`,
      `(async function(programArgs,appUrl){"use strict";${script}\n})`,
    );
  }
  // This one runs for hours, and its SDK needs Node's modules, so it stays an ordinary module.
  await Deno.writeTextFile(
    `${work}/mcp.ts`,
    entry("mcp", "export default (args) => runProgram(program, args);"),
  );
  await denoBundle("--import-map", map, "--minify", "-o", `${folder}/mcp.js`, `${work}/mcp.ts`);
  await denoBundle("--minify", "-o", `${folder}/main.js`, "scripts/unpacked-main.ts");
}
