/** What cannot be read is never taken for absent. */

import assert from "node:assert/strict";
import { ABSENT, unless } from "../../daemon/contract/errors.ts";
import { DATA, preparedHost, SNAPSHOT } from "../support/power.ts";
import { openAt } from "../support/stored.ts";

Deno.test("unless catches only the codes that it is given", async () => {
  assert.equal(unless(ABSENT, () => 7), 7);
  assert.equal(unless(ABSENT, () => Deno.statSync(`${import.meta.filename}/x`)), undefined);
  assert.throws(() => unless(ABSENT, () => Deno.readFileSync(import.meta.dirname)), /directory/);
  assert.throws(() => unless(ABSENT, () => JSON.parse("{")), SyntaxError);

  const child = new Deno.Command("sleep", { args: ["60"] }).spawn();
  using comm = Deno.openSync(`/proc/${child.pid}/comm`);
  child.kill();
  await child.status;
  const read = () => comm.readSync(new Uint8Array(16));
  assert.throws(() => unless(ABSENT, read), /No such process/);
  assert.equal(unless(["ESRCH"], read), undefined);
});

/** On a state with jobs 1 and 2. `fail` makes a call on a path fail from then on. */
function faultTest(name, body) {
  Deno.test(name, () =>
    preparedHost(async (host) => {
      await host.start();
      await host.submitWithBlob();
      const fail = (failing, target, code) => {
        host.disk.fault = (call, path) => call === failing && path === target ? code : undefined;
      };
      await body(host, fail);
    }));
}

faultTest("a data directory that cannot be listed still has its logs", async (host, fail) => {
  const before = [...host.disk.walk()];
  fail("readDirSync", DATA, "EMFILE");
  const { store } = await openAt(DATA);
  assert.match(store.trouble.detail, /EMFILE/);
  const after = new Map(host.disk.walk());
  for (const [path, bytes] of before) assert.deepEqual(after.get(path), bytes, path);
});

faultTest("a log that cannot be read is reported with the cause", async (_, fail) => {
  fail("readFileSync", `${DATA}/state.1.log`, "EIO");
  const { store, warnings } = await openAt(DATA);
  assert.match(store.trouble.detail, /state\.1\.log cannot be read: EIO/);
  assert.match(warnings.join(), /Cannot keep a copy .*: EIO/);
});

faultTest("a journal that cannot be looked at is not left out", async (_, fail) => {
  fail("statSync", `${DATA}/state.journal.jsonl`, "EIO");
  await assert.rejects(openAt(DATA), /Cannot read .*journal\.jsonl: EIO/);
});

faultTest("recovery mode gives no ids if the ceiling cannot be read", async (host, fail) => {
  host.damageSnapshot();
  fail("readTextFileSync", `${DATA}/id-ceiling`, "EACCES");
  const { mode, store } = await openAt(DATA);
  assert.equal(mode, "read_only");
  assert.match(store.trouble.journal_error, /id-ceiling: EACCES/);
});

for (const name of ["spool", "logs"]) {
  faultTest(`a ${name} directory that cannot be listed is not empty`, async (_, fail) => {
    Deno.removeSync(SNAPSHOT);
    fail("readDirSync", `${DATA}/${name}`, "EMFILE");
    await assert.rejects(openAt(DATA), new RegExp(`Cannot read .*/${name}: EMFILE`));
  });
}

faultTest("a blob that cannot be removed is reported", (host, fail) => {
  Deno.writeFileSync(`${DATA}/blobs/unused`, new Uint8Array(1));
  fail("removeSync", `${DATA}/blobs/unused`, "EIO");
  assert.throws(() => host.blobs.keepOnly(new Set()), /EIO/);
});
