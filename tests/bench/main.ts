/**
 * `deno task bench [PART...] [--jobs=N]`: the built file beside its peers, in one run. Each time is a
 * median. docs/performance.md has the method.
 */

import { LATENCY } from "./latency.ts";
import { header } from "./measure.ts";
import { packing } from "./packing.ts";
import { SCALE } from "./scale.ts";
import { install } from "./subject.ts";

const parts = { ...LATENCY, ...SCALE, packing };
const named = Deno.args.filter((arg) => !arg.startsWith("--"));
const jobs = Number(
  Deno.args.find((arg) => arg.startsWith("--jobs="))?.slice("--jobs=".length) ?? 100_000,
);
if (!(jobs > 0) || named.some((name) => !(name in parts))) {
  console.error(`Error: Give --jobs=N, and any of: ${Object.keys(parts).join(", ")}`);
  Deno.exit(2);
}

await using installed = await install();
header(`${navigator.hardwareConcurrency} cores, Deno ${Deno.version.deno}`);
for (const name of named.length > 0 ? named : Object.keys(parts)) {
  await parts[name](installed, jobs);
}
