/** Bundles the source into plain JavaScript, so that each program loads only its own code. */

import { folderOf, LINKED_PROGRAMS, SLURM_PROGRAMS } from "../commands/programs.ts";
import { mustRun, ROOT } from "./run.ts";

const { imports } = JSON.parse(await Deno.readTextFile(`${ROOT}/deno.json`));

/** These need Node's modules, so they stay modules. The source imports them only dynamically. */
const NODE_LIBRARIES = { nodemailer: "createTransport" };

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

/**
 * A bundled module as a function, for scripts/unpacked-main.ts. An import becomes a copy and not a
 * live binding, which is the same as long as no module exports a variable that changes.
 */
function asScript(module: string): string {
  const pairs = (list: string, swap: boolean): string =>
    list.replace(/([\w$]+) as ([\w$]+)/g, swap ? "$2:$1" : "$1:$2");
  const [head] = /^(import(\{[^}]*\}from)?"\.\/[^"]+";)*/.exec(module)!;
  const loads = head.replace(
    /import(?:\{([^}]*)\}from)?("[^"]+");/g,
    (_, list = "", file) => `const{${pairs(list, false)}}=loadChunk(${file});`,
  );
  const body = module.slice(head.length)
    .replace(/\bimport\(("\.\/[^"]+")\)/g, "Promise.resolve(loadChunk($1))")
    .replace(/\bimport\(("[\w-]+")\)/g, "importLibrary($1)")
    .replace(/\bexport\{([^}]*)\};(?=\n(\/\*|$))/, (_, list) => `return{${pairs(list, true)}};`);
  return `(function(loadChunk,importLibrary){"use strict";${loads}${body}\n})`;
}

/** For the self-unpacking form: `folder/main.js`, and a folder of scripts for each program. */
export async function bundleScripts(work: string, folder: string): Promise<void> {
  const map = await writeImportMap(work);
  const path = (file: string): string => JSON.stringify(import.meta.resolve(`../commands/${file}`));
  const bundleProgram = async (name: string, ...flags: string[]): Promise<void> => {
    await Deno.writeTextFile(
      `${work}/${name}.ts`,
      `import { program } from ${path(`${folderOf(name)}/main.ts`)};
       import { runProgram } from ${path("shared/run.ts")};
       export default (args) => runProgram(program, args);`,
    );
    const output = ["--outdir", `${folder}/${name}`];
    await denoBundle("--import-map", map, "--minify", ...flags, ...output, `${work}/${name}.ts`);
  };
  const apart = Object.keys(NODE_LIBRARIES).map((library) => `--external=${library}`);
  await Promise.all([...LINKED_PROGRAMS, ...SLURM_PROGRAMS, "gflow"].map(async (name) => {
    // For the browser, since for Deno the bundler adds an import of its own.
    await bundleProgram(name, "--code-splitting", "--platform=browser", ...apart);
    for (const chunk of Array.from(Deno.readDirSync(`${folder}/${name}`))) {
      const file = `${folder}/${name}/${chunk.name}`;
      const script = asScript(await Deno.readTextFile(file));
      // Throws if an import or an export was missed.
      (0, eval)(script);
      await Deno.writeTextFile(file, script);
    }
  }));
  // This one runs for hours, and its SDK needs Node's modules, so it stays an ordinary module.
  await bundleProgram("mcp");
  for (const [library, used] of Object.entries(NODE_LIBRARIES)) {
    await Deno.writeTextFile(
      `${work}/library.ts`,
      `export { ${used} } from "${imports[library]}";`,
    );
    await denoBundle("--minify", "-o", `${folder}/${library}.js`, `${work}/library.ts`);
  }
  await denoBundle("--minify", "-o", `${folder}/main.js`, "scripts/unpacked-main.ts");
}
