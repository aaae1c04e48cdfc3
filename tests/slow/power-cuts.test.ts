/** The power is cut at every write. What must hold afterwards is in `Host.start`. */

import assert from "node:assert/strict";
import { encodeRecord } from "../../daemon/store/records.ts";
import { decodeRustState } from "../../daemon/store/rust/state.ts";
import { readState } from "../../daemon/store/read-state.ts";
import { StateFiles } from "../../daemon/store/state-files.ts";
import { cutAtEveryWrite, DATA, preparedHost, SNAPSHOT } from "../support/power.ts";
import { FIXTURES, submission } from "../support/stored.ts";

const LOG = `${DATA}/state.1.log`;
const JOURNAL = `${DATA}/state.journal.jsonl`;

function powerTest(name, prepare, work, options) {
  Deno.test(`power cuts: ${name}`, async () => {
    await cutAtEveryWrite(await preparedHost(prepare), work, options);
  });
}

async function withJobs(host) {
  await host.start();
  host.submit();
}

async function inRecovery(host) {
  await withJobs(host);
  host.damageSnapshot();
  await host.start();
  host.submit();
}

/** Makes the next sync of that path fail. */
function failSync(host, target) {
  host.disk.fault = (call, path) => {
    if (call !== "sync" || path !== target) return;
    host.disk.fault = () => undefined;
    return "EIO";
  };
}

powerTest("the first start, in directories that it makes", () => {}, withJobs);

powerTest("blobs", withJobs, async (host) => {
  await host.submitWithBlob();
  await host.submitWithBlob("B=2");
});

powerTest("ids that pass the ceiling", withJobs, (host) => {
  host.submit({ skip: 1000 });
  host.submit({ skip: 5000 });
});

powerTest("a compaction amid changes, and a clean stop", withJobs, async (host) => {
  const compaction = host.compact();
  host.submit();
  await compaction;
  host.finishLastJob();
  await host.daemon.close();
});

powerTest("a compaction that cannot start its log", withJobs, async (host) => {
  failSync(host, DATA);
  await assert.rejects(host.compact(), /EIO/);
  host.submit();
});

for (const [path, prepare] of [[LOG, withJobs], [JOURNAL, inRecovery]]) {
  const name = path.slice(DATA.length + 1);

  powerTest(`a change that ${name} refused stays out`, prepare, (host) => {
    failSync(host, path);
    assert.throws(() => host.submit(), /EIO/);
    host.submit({ padding: 700 });
  });

  powerTest(`appends to ${name} that begin and end near a sector's edge`, prepare, (host) => {
    const size = () => Deno.statSync(path).size;
    const before = size();
    host.submit({ padding: 512 });
    const overhead = size() - before;
    for (const edge of [-15, -8, -3, -1, 0, 1, 2, 3, 8, 15]) {
      host.submit({ padding: 1024 - (size() + overhead - edge) % 512 });
    }
  }, { twice: false });
}

powerTest("entering recovery mode", async (host) => {
  await withJobs(host);
  host.damageSnapshot();
}, async (host) => {
  await withJobs(host);
  host.finishLastJob();
});

powerTest("merging the journal into a state whose log is torn", async (host) => {
  await inRecovery(host);
  Deno.writeFileSync(LOG, encodeRecord(submission(3)).subarray(0, 40), { append: true });
  host.repairSnapshot();
  host.expectKept(JOURNAL);
}, async (host) => {
  await host.start();
  host.finishLastJob();
});

const FORMAT_1 = `${FIXTURES}/format-1`;
const { entries: OLD_ENTRIES } = await readState(new StateFiles(FORMAT_1));
const OLD_FILES = ["state.msgpack", "state.2.log", "id-ceiling"]
  .map((name) => [name, Deno.readFileSync(`${FORMAT_1}/${name}`)]);

powerTest("migrating format 1, whose log is torn", (host) => {
  Deno.mkdirSync(DATA, { recursive: true });
  for (const [name, bytes] of OLD_FILES) Deno.writeFileSync(`${DATA}/${name}`, bytes);
  const stump = encodeRecord(submission(99)).subarray(0, 40);
  Deno.writeFileSync(`${DATA}/state.2.log`, stump, { append: true });
  host.expect(OLD_ENTRIES.filter(([table]) => table === "job").map(([, , job]) => job));
}, withJobs);

powerTest("a shared list, through a refused change and a compaction", withJobs, async (host) => {
  const dependsOn = Array.from({ length: 20 }, (_, n) => 1000 + n);
  failSync(host, LOG);
  assert.throws(() => host.submit({ dependsOn }), /EIO/);
  host.submit({ dependsOn });
  const compaction = host.compact();
  host.submit({ dependsOn });
  await compaction;
}, { twice: false });

function putRustState(host, name, bytes) {
  Deno.mkdirSync(DATA, { recursive: true });
  Deno.writeFileSync(`${DATA}/${name}`, bytes);
  host.expectKept(`${DATA}/${name}`);
  host.expect(decodeRustState(bytes).filter(([table]) => table === "job").map(([, , job]) => job));
}

const RUST_JSON = Deno.readFileSync(`${FIXTURES}/rust-0.4.10/state.json`);
const RUST_MSGPACK = Deno.readFileSync(`${FIXTURES}/rust-0.4.11/state.msgpack`);

powerTest(
  "importing Rust gflow's state.json",
  (host) => putRustState(host, "state.json", RUST_JSON),
  withJobs,
);

powerTest("importing Rust gflow's state.msgpack, beside a log of ours", async (host) => {
  await withJobs(host);
  host.expectKept(LOG);
  Deno.removeSync(SNAPSHOT);
  putRustState(host, "state.msgpack", RUST_MSGPACK);
}, withJobs);
