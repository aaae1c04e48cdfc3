/**
 * Makes docs/dashboard.png and docs/dashboard-sweep.png from dist/gflow and an invented lab. Given a
 * folder, it also saves the dark, phone and job views there.
 */

import { attempt } from "../daemon/contract/errors.ts";
import { openStore } from "../daemon/store/open.ts";
import type { Job, Status } from "../scheduler/model/job.ts";
import { type Entry, State } from "../scheduler/state/state.ts";
import { launchChromium } from "./browser.ts";
import { ROOT } from "./run.ts";
import { Sandbox } from "./sandbox.ts";

const [HOUR, NOW] = [3_600_000, Date.now()];
const WORK = [
  ["mei", "language", "llama-sft"],
  ["omar", "vision", "vit-ablation"],
  ["ines", "proteins", "fold-eval"],
  ["theo", "vision", "diffusion"],
];
/** The load and the MiB in use of each card. */
const READINGS = [[98, 71_200], [96, 70_400], [83, 38_900], [64, 22_100]];

await using sandbox = new Sandbox(`${ROOT}/dist/gflow`);
const { folder } = sandbox;
const data = `${folder}/.local/share/gflow`;

async function record(change: (state: State) => Entry[]): Promise<void> {
  const machine = { cards: [], cardsKnown: false, memoryMb: 1000 };
  const state = new State({
    strategy: "sequential",
    maxCpuJobs: 16,
    knownProjects: [],
    requireProject: false,
  }, machine);
  const store = await openStore(data, state, { warn: console.error });
  for (const entry of change(state)) state.apply(entry);
  store.append(state.entries());
  await store.close(() => state.entries());
}

async function up(readings: number[][]): Promise<void> {
  const rows = readings.map(([load, mb], n) =>
    `${n}, GPU-${n}, NVIDIA A100 80GB, 00000000:0${n}:00.0, 81920, ${mb}, ${load}, ${
      30 + (load >> 1)
    }, ${60 + 3 * load}, Default, [N/A]`
  );
  await Deno.writeTextFile(`${folder}/gpus`, rows.join("\n"));
  await sandbox.run("gflowd", "up");
}

const jobs: Job[] = [];
function add(who: number, status: Status, spec: Partial<Job["spec"]> = {}): number {
  const [id, [owner, project, name]] = [jobs.length + 1, WORK[who]];
  const payload = { kind: "shell", text: "python train.py" } as const;
  const whole = { payload, directory: folder, priority: 10, gpus: 1, project, ...spec };
  jobs.push({
    id,
    name: `${name}-${"abcdefg"[id % 7]}`,
    owner,
    submittedAt: NOW - 9 * HOUR,
    spec: whole,
    status,
  });
  return id;
}

function start(who: number, gpuIds: number[], percent: number, left: string): number {
  const text = `echo '${percent}%|###| ${percent}/100 [3:00:00<${left}, 1it/s]'; sleep 300`;
  const spec = { payload: { kind: "shell", text } as const, timeLimitMs: 11 * HOUR };
  return add(who, { state: "Queued" }, { ...spec, gpus: gpuIds.length, gpuIds, priority: 20 });
}

let seed = 11;
const random = (): number => (seed = seed * 48_271 % 2_147_483_647) / 2_147_483_647;
const hoursRunning = [6, 6, 3.5, 2.4];
for (const [gpu, hours] of hoursRunning.entries()) {
  for (let end = NOW - (hours + 0.1) * HOUR; end > NOW - 168 * HOUR;) {
    const startedAt = Math.round(end - (0.6 + 5 * random()) * HOUR);
    const state = random() < 0.15 ? "Failed" : "Finished";
    const run = { startedAt, finishedAt: Math.round(end), exitCode: Number(state === "Failed") };
    add(Math.floor(4 * random() ** 1.4), { state, gpuIds: [gpu], ...run });
    end = startedAt - (0.1 + 2 * random() ** 4) * HOUR;
  }
}
const first = start(0, [0, 1], 62, "3:40:00");
start(1, [2], 41, "5:05:00");
start(2, [3], 78, "0:42:00");
add(3, { state: "Queued" }, { gpus: 2, timeLimitMs: 2 * HOUR });
add(0, { state: "Queued" }, { dependsOn: [first], timeLimitMs: HOUR });
add(1, { state: "Hold" });

await Deno.mkdir(`${data}/logs`, { recursive: true, mode: 0o700 });

function logOf(lr: number, batch: number): string {
  return Array.from({ length: 40 }, (_, epoch) => {
    const floor = 0.35 + 0.3 * Math.abs(Math.log10(lr / 0.003)) + batch / 900;
    const loss = floor + (2.3 - floor) * Math.exp(-epoch * lr ** 0.4 * 1.6) + 0.04 * random();
    const values = { loss: 0.85 * loss, val_loss: loss, val_acc: Math.exp(-0.4 * loss) };
    const isLost = lr > 0.02 && batch < 64 && epoch > 11;
    const words = Object.entries(values)
      .map(([name, value]) =>
        `${name}=${isLost && name !== "val_acc" ? "nan" : (isLost ? 0.1 : value).toFixed(4)}`
      );
    return `epoch ${epoch + 1}/40 ${words.join(" ")}\n`;
  }).join("");
}

const sweep = jobs.length + 1;
const group = crypto.randomUUID();
const payload = { kind: "shell", text: "python train.py --lr {lr} --batch {batch}" } as const;
for (const batch of [32, 128, 512]) {
  for (const lr of [0.0003, 0.001, 0.003, 0.03]) {
    const startedAt = NOW - 170 * HOUR;
    const finishedAt = startedAt + (batch === 32 ? 0.9 : 0.6) * HOUR;
    const ended = { state: "Finished", startedAt, finishedAt, exitCode: 0 } as const;
    const parameters = { lr: `${lr}`, batch: `${batch}` };
    const id = add(1, batch > 128 ? { state: "Queued" } : ended, { group, payload, parameters });
    if (batch <= 128) await Deno.writeTextFile(`${data}/logs/${id}.log`, logOf(lr, batch));
  }
}

await Deno.copyFile(`${ROOT}/tests/support/nvidia-smi`, `${folder}/nvidia-smi`);
for (const name of ["apps", "fixed-apps"]) await Deno.writeTextFile(`${folder}/${name}`, "");
sandbox.env.PATH = `${folder}:${sandbox.env.PATH}`;
await record(() => [
  ...jobs.map((job): Entry => ["job", job.id, job]),
  ["settings", 0, { nextJobId: jobs.length + 1, nextReservationId: 2 }],
]);
await up(READINGS.map(() => [0, 0]));
const hasLog = (id: number): boolean =>
  Boolean(attempt(() => Deno.statSync(`${data}/logs/${id}.log`).size));
for (let tries = 0; ![first, first + 1, first + 2].every(hasLog); tries++) {
  if (tries > 100) throw new Error("The lab's jobs did not start");
  await new Promise((resolve) => setTimeout(resolve, 100));
}
await sandbox.run("gflowd", "down");
// The jobs run on meanwhile, and the next daemon finds that they have done so for hours.
const booking = { user: "theo", gpus: [2, 3], startAt: NOW + 6 * HOUR, endAt: NOW + 11 * HOUR };
await record((state) => [
  ["reservation", 1, { id: 1, createdAt: NOW, ...booking }],
  ...state.jobs.running().map((job): Entry => {
    const startedAt = NOW - hoursRunning[job.status.gpuIds[0]] * HOUR;
    return ["job", job.id, { ...job, status: { ...job.status, startedAt } }];
  }),
]);
await up(READINGS);

const browser = await launchChromium();
async function shoot(
  path: string,
  width: number,
  colorScheme: "light" | "dark",
  hash = "",
  parts = [".bar", ".share", "tbody"],
): Promise<void> {
  const page = await browser.newPage({ viewport: { width, height: 800 }, colorScheme });
  // The picture should not name the machine that made it, or its user.
  await page.route("**/ui/overview", async (route) => {
    const real = await (await fetch(route.request().url())).json();
    await route.fulfill({
      json: { ...real, host: "gpu-lab", caller: { ...real.caller, name: "mei" } },
    });
  });
  await page.goto(`http://127.0.0.1:${sandbox.port}/ui${hash}`);
  for (const part of parts) {
    await page.waitForSelector(part);
  }
  await page.screenshot({ path, fullPage: true });
  await page.unrouteAll({ behavior: "wait" });
  await page.close();
}
try {
  await shoot(`${ROOT}/docs/dashboard.png`, 1440, "light");
  await shoot(`${ROOT}/docs/dashboard-sweep.png`, 1440, "light", `#sweep=${sweep}`, [".curve"]);
  for (const more of Deno.args) {
    await shoot(`${more}/dark.png`, 1440, "dark");
    await shoot(`${more}/phone.png`, 390, "light");
    await shoot(`${more}/job.png`, 1440, "dark", `#job=${first}`, [".log:has-text('%')"]);
  }
} finally {
  await browser.close();
}
