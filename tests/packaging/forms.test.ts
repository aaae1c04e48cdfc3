/** The two forms of the file hold the same code, so a test of one covers the other's code too. */

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { compile, pack } from "../../scripts/build.ts";
import { bundle } from "../../scripts/bundle.ts";
import { mustRun } from "../../scripts/run.ts";

/** `{settings, files}` from the data that `deno compile` adds to its runtime. */
function readCompiled(path) {
  const bytes = Buffer.from(Deno.readFileSync(path));
  // Each of these parts comes after its length, in 8 bytes.
  const partAt = (start) => bytes.subarray(start, start + Number(bytes.readBigUInt64LE(start - 8)));
  const settingsAt = bytes.lastIndexOf('{"argv":');
  const treeAt = settingsAt +
    bytes.subarray(settingsAt).toString("latin1").search(/\[\{"(Dir|File)"/);
  const tree = partAt(treeAt);
  const contents = partAt(treeAt + tree.length + 8);
  const files = new Map();
  const walk = (entries, prefix) => {
    for (const { Dir: folder, File: file } of entries) {
      if (folder) walk(folder.e, `${prefix}${folder.n}/`);
      else files.set(prefix + file.n, contents.subarray(file.o[0], file.o[0] + file.o[1]));
    }
  };
  walk(JSON.parse(tree), "");
  return { settings: JSON.parse(partAt(settingsAt)), files };
}

/** Has the file unpack itself, and returns where its code is. */
async function unpack(folder) {
  await mustRun([`${folder}/gflow`, "--version"]);
  const home = Array.from(Deno.readDirSync(folder)).find(({ isDirectory }) => isDirectory);
  return `${folder}/${home.name}/app`;
}

Deno.test("both forms hold the same files byte for byte, and the compiled one has no code cache", {
  // esbuild keeps its process until Deno exits.
  sanitizeOps: false,
  sanitizeResources: false,
}, async () => {
  const stage = await Deno.makeTempDir({ prefix: "gflow-forms-" });
  try {
    await bundle(stage, `${stage}/app`);
    await Deno.mkdir(`${stage}/packed`);
    await pack(stage, `${stage}/packed/gflow`);
    // With Deno itself in place of its runtime, the result does not run, but it is complete.
    await compile(stage, `${stage}/compiled`, { DENORT_BIN: Deno.execPath() });

    const { settings, files } = readCompiled(`${stage}/compiled`);
    assert.equal(settings.entrypoint_key, "main.js");
    assert.equal(settings.code_cache_key, null);
    const launcher = Deno.readTextFileSync(new URL("../../scripts/launcher.sh", import.meta.url));
    assert.equal(settings.v8_flags.at(-1), /--v8-flags=(\S+)/.exec(launcher)[1]);
    const app = await unpack(`${stage}/packed`);
    const names = await mustRun(["find", app, "-type", "f", "-printf", "%P\n"]);
    assert.deepEqual([...files.keys()].sort(), names.trim().split("\n").sort());
    for (const [name, bytes] of files) {
      assert.ok(bytes.equals(Deno.readFileSync(`${app}/${name}`)), `${name} differs`);
    }
  } finally {
    await Deno.remove(stage, { recursive: true });
  }
});
