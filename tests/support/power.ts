/** Runs the real store on a `Disk`, interrupts it at every write, and checks what is left. */

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { DataFolder } from "../../daemon/contract/paths.ts";
import { Blobs } from "../../daemon/store/blobs.ts";
import { claimFolder } from "../../daemon/store/claim-folder.ts";
import { StateFiles } from "../../daemon/store/state-files.ts";
import { Disk } from "./disk.ts";
import { openAt, submission } from "./stored.ts";
import { seeded } from "./story.ts";

export const DATA = "/disk-in-memory/share/gflow";
export const SNAPSHOT = `${DATA}/state.msgpack`;

const encode = (text) => new TextEncoder().encode(text);
const summaryOf = (
  { id, name, status, spec },
) => [id, [status.state, name, spec.environment, spec.dependsOn]];

/** The chances of unsynced things to survive: each extreme, then torn and reordered outcomes. */
const OUTCOMES = [
  { names: 0, data: 0, size: 0 },
  { names: 1, data: 0, size: 0 },
  { names: 1, data: 0, size: 1 },
  { names: 0, data: 1, size: 1 },
  { names: 1, data: 1, size: 1 },
  ...Array(12).fill({ names: 0.5, data: 0.6, size: 0.7 }),
];

/** A disk, the daemon that runs on it, and all that the daemons have promised so far. */
export class Host {
  constructor(disk = new Disk(), promised = { jobs: new Map(), blobs: new Map(), kept: [] }) {
    this.disk = disk;
    this.promised = { ...promised };
  }

  /** The same promises, on another disk and with no daemon. */
  on(disk) {
    return new Host(disk, this.promised);
  }

  /** Starts a daemon, which must find every promise kept. */
  async start() {
    const folder = new DataFolder(DATA);
    await claimFolder(folder);
    this.daemon = await openAt(DATA);
    this.blobs = new Blobs(folder.blobs);
    const { mode, store, jobs, state } = this.daemon;
    const { jobs: sure, underWay = [], goodSnapshot, hidden = [], blobs } = this.promised;
    assert.equal(mode, goodSnapshot && "recovery", JSON.stringify(store.trouble));

    const found = new Map([...hidden, ...jobs.map(summaryOf)]);
    const withChange = new Map([...sure, ...underWay]);
    const isSame = ([id, summary]) => String(found.get(id)) === String(summary);
    assert.deepEqual(found, underWay.every(isSame) ? withChange : sure);
    const lastId = Math.max(0, ...found.keys());
    assert.ok(state.settings.nextJobId > lastId, "an id is given twice");
    assert.ok((new StateFiles(DATA).idCeiling() ?? 1) > lastId, "an id is above the ceiling");
    for (const [name, text] of blobs) assert.deepEqual(this.blobs.get(name), encode(text));
    const files = this.disk.walk().map(([, bytes]) => bytes).toArray();
    for (const bytes of this.promised.kept) {
      assert.ok(files.some((file) => Buffer.compare(file, bytes) === 0), "an original is lost");
    }
    // A daemon acts on what it finds, so that too must stay from now on.
    Object.assign(this.promised, { jobs: found, underWay: [] });
  }

  /** Jobs that are in the files already. */
  expect(jobs) {
    this.promised.jobs = new Map(jobs.map(summaryOf));
  }

  /** This file's present content must always be there, under some name. */
  expectKept(path) {
    this.promised.kept = [...this.promised.kept, Deno.readFileSync(path)];
  }

  /** Throws if the store refuses, and then the change must never appear. */
  record(entries) {
    const jobs = entries.filter(([table]) => table === "job").map(([, , job]) => summaryOf(job));
    this.promised.underWay = jobs;
    try {
      this.daemon.record(entries);
      this.promised.jobs = new Map([...this.promised.jobs, ...jobs]);
    } finally {
      this.promised.underWay = [];
    }
  }

  /** Two jobs in one change. `skip` leaves ids out, and `padding` makes the record longer. */
  submit({ skip = 0, padding = 600, environment, dependsOn } = {}) {
    const id = this.daemon.state.settings.nextJobId + skip;
    const [[, , job]] = submission(id);
    const name = "x".repeat(padding);
    const spec = { ...job.spec, environment, dependsOn };
    this.record([["job", id, { ...job, name, spec }], ...submission(id + 1)]);
  }

  finishLastJob() {
    const job = this.daemon.state.jobs.list({ descending: true }).next().value;
    if (job) this.record([["job", job.id, { ...job, status: { state: "Finished" } }]]);
  }

  async submitWithBlob(text = "A=1\n".repeat(200)) {
    const environment = await this.blobs.put(encode(text));
    this.promised.blobs = new Map([...this.promised.blobs, [environment, text]]);
    this.submit({ environment });
  }

  compact() {
    return this.daemon.store.compact(this.daemon.state.entries());
  }

  damageSnapshot() {
    this.promised.goodSnapshot = Deno.readFileSync(SNAPSHOT);
    this.promised.hidden = this.promised.jobs;
    Deno.writeFileSync(SNAPSHOT, encode("damaged"));
  }

  repairSnapshot() {
    Deno.writeFileSync(SNAPSHOT, this.promised.goodSnapshot);
    Object.assign(this.promised, { goodSnapshot: undefined, hidden: undefined });
  }

  async run(work) {
    using _ = this.disk.mount();
    await work(this);
  }

  /** Does the work, and returns this host as it was before each write, and at the end. */
  async momentsOf(work) {
    const moments = [];
    this.disk.beforeWrite = (what) => moments.push([`before ${what}`, this.on(this.disk.copy())]);
    await this.run(work);
    this.disk.beforeWrite("nothing more");
    return moments;
  }
}

/** A host with an empty disk, on which `prepare` was run long ago. */
export async function preparedHost(prepare) {
  const host = new Host();
  await host.run(async () => {
    Deno.mkdirSync("/proc");
    await prepare(host);
  });
  host.disk.syncAll();
  return host;
}

/** Opens it in both modes: recovery mode has only the id ceiling to go by. */
async function check(host) {
  await host.start();
  if (host.promised.goodSnapshot) host.repairSnapshot();
  else host.damageSnapshot();
  await host.start();
}

async function carryOn(host) {
  await host.start();
  host.finishLastJob();
  await host.submitWithBlob();
}

function fingerprintOf({ disk, promised: { jobs, underWay, blobs } }) {
  const hash = createHash("sha1").update(JSON.stringify([[...jobs], underWay, blobs.size]));
  for (const [path, bytes] of disk.walk()) hash.update(`${path} ${bytes.length}`).update(bytes);
  return hash.digest("hex");
}

async function explained(history, work) {
  try {
    return await work();
  } catch (cause) {
    throw new Error(`After ${history}`, { cause });
  }
}

/**
 * Cuts the power at every write of `work`. With `twice`, the daemon is also killed or loses power
 * there, and the power is cut at every write of the daemon that follows it.
 */
export async function cutAtEveryWrite(host, work, { twice = true, seed = 20_261 } = {}) {
  const random = seeded(seed);
  const seen = new Set();
  const cut = async (history, moment) => {
    for (const chances of OUTCOMES) {
      const survivor = moment.on(moment.disk.afterPowerCut(chances, random));
      const fingerprint = fingerprintOf(survivor);
      if (seen.has(fingerprint)) continue;
      seen.add(fingerprint);
      await explained(history, () => survivor.run(check));
    }
  };

  for (const [when, moment] of await host.momentsOf(work)) {
    await cut(`a power cut ${when}`, moment);
    if (!twice) continue;
    const torn = moment.on(moment.disk.afterPowerCut(OUTCOMES.at(-1), random));
    for (const [how, next] of [["a kill", moment], ["a power cut", torn]]) {
      const first = `${how} ${when}`;
      for (const [then, later] of await explained(first, () => next.momentsOf(carryOn))) {
        await cut(`${first}, and a power cut ${then}`, later);
      }
    }
  }
  assert.ok(seen.size > 10, "the work writes too little to show anything");
}
