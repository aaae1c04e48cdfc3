/** Bundles the source into plain JavaScript, so that each program loads only its own code. */

import { folderOf, LINKED_PROGRAMS, SLURM_PROGRAMS } from "../commands/programs.ts";
import { minify } from "./minify.ts";
import { notices } from "./notices.ts";
import { mustRun, ROOT } from "./run.ts";
import { sharedFiles } from "./shared-files.ts";

const { imports } = JSON.parse(await Deno.readTextFile(`${ROOT}/deno.json`));

/** These need Node's modules, so they stay modules. The source imports them only dynamically. */
const NODE_LIBRARIES = { nodemailer: "createTransport" };

function denoBundle(...args: string[]): Promise<string> {
  return mustRun([Deno.execPath(), "bundle", "-q", ...args]);
}

/** Bundles one entry point with all that it imports, and returns the minified module. */
export async function bundleModule(entry: string, ...flags: string[]): Promise<string> {
  return await minify(await denoBundle(...flags, entry));
}

/** Of HEAD, marked if there are changes on top. Null for a copy of the source without git. */
async function currentCommit(): Promise<string | null> {
  const describe = ["git", "describe", "--always", "--abbrev=7", "--dirty", "--exclude=*"];
  return (await mustRun(describe).catch(() => undefined))?.trim() ?? null;
}

/** Writes the modules whose values only the build knows. Returns their paths, by the source's. */
async function writeBuiltModules(work: string): Promise<Record<string, string>> {
  const modules = {
    "daemon/dashboard/script.ts": {
      SCRIPT: await bundleModule("daemon/dashboard/page/main.tsx", "--platform=browser"),
    },
    "daemon/contract/commit.ts": { COMMIT: await currentCommit() },
    "commands/gflow/carried.ts": { NOTICES: await notices(), SHARED_FILES: await sharedFiles() },
  };
  const paths: Record<string, string> = {};
  for (const [source, values] of Object.entries(modules)) {
    const path = `${work}/${source.replaceAll("/", "-")}.js`;
    const lines = Object.entries(values).map(([name, value]) =>
      `export const ${name} = ${JSON.stringify(value)};`
    );
    await Deno.writeTextFile(path, lines.join("\n"));
    paths[import.meta.resolve(`../${source}`)] = path;
  }
  return paths;
}

/**
 * Writes an import map in which commander's Node modules and the build's own modules are
 * replaced, and returns its path.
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
    ...await writeBuiltModules(work),
  };
  await Deno.writeTextFile(`${work}/imports.json`, JSON.stringify({ imports: all }));
  return `${work}/imports.json`;
}

/**
 * A bundled module as a function, for scripts/loader.ts. An import becomes a copy and not a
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

/** Writes a module whose default export runs the program, and returns its path. */
async function writeEntry(work: string, name: string): Promise<string> {
  const path = (file: string): string => JSON.stringify(import.meta.resolve(`../commands/${file}`));
  await Deno.writeTextFile(
    `${work}/${name}.ts`,
    `import { program } from ${path(`${folderOf(name)}/main.ts`)};
     import { runProgram } from ${path("shared/run.ts")};
     export default (args) => runProgram(program, args);`,
  );
  return `${work}/${name}.ts`;
}

/** Splits a program at its dynamic imports, and writes each part into `folder` as a script. */
async function writeScripts(entry: string, map: string, folder: string): Promise<void> {
  const apart = Object.keys(NODE_LIBRARIES).map((library) => `--external=${library}`);
  // For the browser, since for Deno the bundler adds an import of its own.
  const flags = ["--import-map", map, "--code-splitting", "--platform=browser", ...apart];
  await denoBundle(...flags, "--outdir", folder, entry);
  for (const chunk of Array.from(Deno.readDirSync(folder))) {
    const file = `${folder}/${chunk.name}`;
    const script = asScript(await minify(await Deno.readTextFile(file)));
    // Throws if an import or an export was missed.
    (0, eval)(script);
    await Deno.writeTextFile(file, script);
  }
}

/** Writes what both forms of the file hold: `folder/main.js`, and a folder for each program. */
export async function bundle(work: string, folder: string): Promise<void> {
  const map = await writeImportMap(work);
  await Promise.all([...LINKED_PROGRAMS, ...SLURM_PROGRAMS, "gflow"].map(async (name) => {
    await writeScripts(await writeEntry(work, name), map, `${folder}/${name}`);
  }));
  // This one runs for hours, and its SDK needs Node's modules, so it stays an ordinary module.
  const mcp = await bundleModule(await writeEntry(work, "mcp"), "--import-map", map);
  await Deno.mkdir(`${folder}/mcp`);
  await Deno.writeTextFile(`${folder}/mcp/mcp.js`, mcp);
  for (const [library, used] of Object.entries(NODE_LIBRARIES)) {
    const entry = `${work}/library.ts`;
    await Deno.writeTextFile(entry, `export { ${used} } from "${imports[library]}";`);
    await Deno.writeTextFile(`${folder}/${library}.js`, await bundleModule(entry));
  }
  await Deno.writeTextFile(`${folder}/main.js`, await bundleModule("scripts/loader.ts"));
}
