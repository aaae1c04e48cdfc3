/** The one file, away from the checkout. */

import assert from "node:assert/strict";
import { SLURM_PROGRAMS } from "../../commands/programs.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { BIN, test } from "../support/box.ts";

const LINKS = ["gbatch", "gcancel", "gctl", "gflowd", "ginfo", "gjob", "gqueue", "grun", "gstats"];
const UNPACKS = await beginsWith(`${BIN}/gflow`, "#!");
const namesIn = (folder) => Array.from(Deno.readDirSync(folder), ({ name }) => name).sort();

async function beginsWith(path, text) {
  using file = await Deno.open(path);
  const start = new Uint8Array(text.length);
  await file.read(start);
  return new TextDecoder().decode(start) === text;
}

test("copied alone, with no Deno or Node on PATH, the file installs itself and runs a job", {
  up: false,
}, async (box) => {
  for (const tool of ["bash", "tar", "gzip", "tail", "mktemp", "readlink", "getent", "echo"]) {
    Deno.symlinkSync(findProgram(tool), `${box.tools}/${tool}`);
  }
  box.env.PATH = `${box.tools}:${box.folder}/my prefix/bin`;
  Deno.copyFileSync(`${BIN}/gflow`, box.path("gflow"));
  // Files that would change or break a Deno program that read them.
  box.write("deno.json", "{ broken");
  box.write("package.json", "{ broken");

  assert.match(
    await box.run(box.path("gflow"), "install", "--prefix", "../my prefix"),
    /^Installed gflow in /,
  );
  const bin = `${box.folder}/my prefix/bin`;
  assert.deepEqual(
    LINKS.map((name) => Deno.readLinkSync(`${bin}/${name}`)),
    LINKS.map(() => "gflow"),
  );
  await box.up();
  assert.equal(await box.output("--gpus", "1", "echo", "hello"), "hello\n");
  assert.deepEqual(namesIn(box.folder).filter((name) => name === ".cache"), []);
  assert.match(
    await box.run(box.path("gflow"), "install", "--prefix", "elsewhere"),
    /\/elsewhere\/bin is not on your PATH/,
  );
});

test(
  "in a shared folder the file leaves nothing, and unpacks at most once, into the user's cache",
  { up: false },
  async (box) => {
    Deno.chmodSync(box.work, 0o1777);
    Deno.copyFileSync(`${BIN}/gflow`, box.path("gflow"));
    const env = { TMPDIR: box.work };
    const versions = await Promise.all(
      [1, 2].map(() => box.run(box.path("gflow"), "queue", "--version", { env })),
    );
    assert.deepEqual(versions.map((text) => text.split(" ")[0]), ["gqueue", "gqueue"]);
    assert.deepEqual(namesIn(box.work), ["gflow"]);
    if (UNPACKS) assert.equal(namesIn(`${box.folder}/.cache/gflow`).length, 1);
    else assert.ok(!namesIn(box.folder).includes(".cache"));
  },
);

test("a program is chosen by the called name or by the first word", async (box) => {
  for (
    const words of [["gflow", "gqueue"], ["gflow", "queue"], ["gflow", "__multicall", "gqueue"]]
  ) {
    assert.equal(await box.run(...words), "No jobs found.\n");
  }
  assert.match(await box.sh("mkdir gone; cd gone; rmdir ../gone; gqueue 2>/dev/null"), /No jobs/);
  const { version } = JSON.parse(
    Deno.readTextFileSync(new URL("../../package.json", import.meta.url)),
  );
  assert.match(
    await box.run("gflow", "--version"),
    new RegExp(`^gflow ${version} \\([\\da-f]{7,}(-dirty)?\\)\n$`),
  );
});

test("Slurm's names are added on request and kept, but never taken from a real Slurm", {
  up: false,
}, async (box) => {
  for (const tool of ["bash", "tar", "gzip", "tail", "mktemp", "readlink"]) {
    Deno.symlinkSync(findProgram(tool), `${box.tools}/${tool}`);
  }
  const bin = box.path("prefix/bin");
  const install = [`${BIN}/gflow`, "install", "--prefix", "prefix"];
  const added = () => SLURM_PROGRAMS.filter((name) => namesIn(bin).includes(name));
  box.env.PATH = `${bin}:${box.tools}`;

  for (const real of [`${box.tools}/sinfo`, `${bin}/sbatch`]) {
    box.write(real, "#!/bin/sh\n", 0o755);
    await box.refuses([...install, "--slurm-names"], new RegExp(`not added, because ${real} `));
    assert.equal(box.read(real), "#!/bin/sh\n");
    Deno.removeSync(real);
    assert.deepEqual(added(), []);
  }
  for (const flags of [["--slurm-names"], [], ["--slurm-names"]]) {
    assert.match(await box.run(...install, ...flags), /sbatch, squeue, scancel/);
    assert.deepEqual(added(), SLURM_PROGRAMS);
  }
  Deno.removeSync(`${bin}/scontrol`);
  await box.run(...install);
  assert.deepEqual(added(), SLURM_PROGRAMS, "an upgrade adds the names that 1.0.0 did not have");
  assert.match(await box.run("squeue", "--version"), /^squeue \d/);

  box.write(`${box.tools}/sinfo`, "#!/bin/sh\n", 0o755);
  assert.match((await box.try(...install)).stderr, /To use that Slurm, remove sbatch, /);
});
