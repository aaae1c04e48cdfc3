/** The check of the order of folders. */

import assert from "node:assert/strict";
import { problemsIn } from "../../scripts/check-imports.ts";

const refuses = (file, path) =>
  [...problemsIn(file, `import type { A } from "${path}";`)].length > 0;

Deno.test("a folder may import only from those below it", () => {
  assert.ok(!refuses("daemon/api/app.ts", "../report/why.ts"));
  assert.ok(!refuses("commands/slurm/srun/main.ts", "../../submit/flags.ts"));
  assert.ok(refuses("daemon/report/why.ts", "../api/context.ts"));
  assert.ok(refuses("daemon/notify/mail.ts", "../metrics/metrics.ts"));
  assert.ok(refuses("commands/grun/main.ts", "../gbatch/main.ts"));
  assert.ok(refuses("commands/gbatch/main.ts", "../slurm/sbatch/main.ts"));
  assert.ok(refuses("commands/gbatch/main.ts", "../../daemon/os/log.ts"));
  assert.ok(refuses("scheduler/state/state.ts", "../policy/cards.ts"));
  assert.ok(refuses("daemon/unlisted/new.ts", "../os/log.ts"));
});
