/** A data folder that is opened and written without a daemon. */

import { openStore } from "../../daemon/store/open.ts";
import { State } from "../../scheduler/state/state.ts";

export const FIXTURES = `${import.meta.dirname}/../fixtures`;

/** The entries of a submission. */
export function submission(id, status = { state: "Queued" }) {
  const spec = { payload: { kind: "shell", text: "true" }, directory: "/", priority: 10, gpus: 0 };
  return [
    ["job", id, { id, name: `job-${id}`, owner: "lab", submittedAt: id, spec, status }],
    ["settings", 0, { nextJobId: id + 1, nextReservationId: 1 }],
  ];
}

export function flipped(bytes, at, mask = 0xff) {
  return bytes.with(at, bytes[at] ^ mask);
}

export function copyFolder(from, to) {
  Deno.mkdirSync(to, { recursive: true });
  for (const { name, isDirectory } of Deno.readDirSync(from)) {
    (isDirectory ? copyFolder : Deno.copyFileSync)(`${from}/${name}`, `${to}/${name}`);
  }
}

/** The store in a folder, with what it holds. */
export async function openAt(path, { salvage } = {}) {
  const policy = { strategy: "sequential", maxCpuJobs: 16 };
  const state = new State(policy, { cards: [], cardsKnown: false, memoryMb: 1000 });
  const warnings = [];
  const store = await openStore(path, state, { salvage, warn: (w) => warnings.push(w) });
  const jobs = state.jobs.list().toArray();
  const record = (entries) => {
    store.append(entries);
    for (const entry of entries) state.apply(entry);
  };
  const close = () => store.close(() => state.entries());
  const [ids, states] = [jobs.map(({ id }) => id), jobs.map(({ status }) => status.state)];
  return {
    state,
    store,
    warnings,
    jobs,
    ids,
    states,
    record,
    close,
    mode: store.trouble?.status,
  };
}

export class Stored {
  path = Deno.makeTempDirSync({ prefix: "gflow-store-" });

  constructor(fixture) {
    if (fixture) copyFolder(`${FIXTURES}/${fixture}`, this.path);
  }

  /** Each opening stands for a new daemon, after a crash unless the last store was closed. */
  open(options) {
    return openAt(this.path, options);
  }

  names() {
    return Array.from(Deno.readDirSync(this.path), ({ name }) => name).sort();
  }

  read(name) {
    return Deno.readFileSync(`${this.path}/${name}`);
  }

  write(name, content) {
    const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
    Deno.writeFileSync(`${this.path}/${name}`, bytes);
  }

  /** All the files, as `restore` takes them. */
  image() {
    return Object.fromEntries(this.names().map((name) => [name, this.read(name)]));
  }

  restore(image) {
    for (const name of this.names()) Deno.removeSync(`${this.path}/${name}`);
    for (const [name, bytes] of Object.entries(image)) this.write(name, bytes);
  }

  [Symbol.dispose]() {
    Deno.removeSync(this.path, { recursive: true });
  }
}

/** A test with a folder of its own, which may begin as a copy of a fixture. */
export function storeTest(name, fixture, body) {
  if (!body) [fixture, body] = [undefined, fixture];
  // A store that stands for a crashed daemon's is never closed.
  Deno.test({ name, sanitizeResources: false }, async () => {
    using folder = new Stored(fixture);
    await body(folder);
  });
}
