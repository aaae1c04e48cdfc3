/** The property tests of bad input, at length: deno task fuzz [SEED] [TIMES_THE_USUAL_RUNS] */

import { ROOT } from "./run.ts";

const FILES = ["tests/unit/parser-properties.test.ts", "tests/e2e/api-properties.test.ts"];

const [seed = String(Math.floor(Math.random() * 2 ** 31)), scale = "20"] = Deno.args;
if (!/^\d+$/.test(seed) || !/^[1-9]\d*$/.test(scale)) {
  console.error("Usage: deno task fuzz [SEED] [TIMES_THE_USUAL_RUNS]");
  Deno.exit(2);
}
console.log(`To repeat this run: deno task fuzz ${seed} ${scale}`);
const { code } = await new Deno.Command(Deno.execPath(), {
  cwd: ROOT,
  args: ["run", "-A", "scripts/test.ts", ...FILES],
  env: { GFLOW_FUZZ_SEED: seed, GFLOW_FUZZ_SCALE: scale },
}).spawn().status;
Deno.exit(code);
