/** Job scripts, their directives, and files as other systems save them. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { assertHas } from "../support/reading.ts";
import { savedAs } from "../support/saved-as.ts";

test("directives set flags, with quotes and comments, and the command line wins", async (box) => {
  await box.submit("--hold", "true");
  box.write(
    "job.sh",
    `#!/bin/bash
# GFLOW --gpus 1 --time 2:00:00   # it's long
# GFLOW --project "a #b"
echo hello
# GFLOW --priority 20
# GFLOW --depends-on 1
# GFLOW --no-auto-cancel
`,
  );
  const expected = {
    gpus: 1,
    time_limit: { secs: 7200, nanos: 0 },
    project: "a #b",
    priority: 20,
    depends_on_ids: [1],
    auto_cancel_on_dependency_failure: false,
  };
  assertHas(await box.job(await box.submit("job.sh")), expected);
  assertHas(await box.job(await box.submit("-g", 0, "--depends-on-any", "1,2", "job.sh", "arg")), {
    ...expected,
    gpus: 0,
    depends_on_ids: [1, 2],
  });
});

test("a bad directive is an error with its line number", { up: false }, async (box) => {
  const cases = [
    ["--gpsu 1", /line 3: .*--gpus/],
    ["--name a b", /line 3: 'b' is not a flag/],
    ["--name 'a", /line 3: a quote/],
    ["--time soon", /line 3: Invalid time/],
    ["-p 2", /line 3: .*already set on line 2/],
  ];
  await Promise.all(
    cases.map(([line, why], n) =>
      box.refuses(
        ["gbatch", box.write(`${n}.sh`, `#!/bin/sh\n# GFLOW -p 1\n# GFLOW ${line}\n`)],
        why,
      )
    ),
  );
});

test("a script runs from its own path, however it was saved", async (box) => {
  const text =
    '#!/bin/bash\n# GFLOW --priority 42\ncat <<END\né $1\nEND\nbasename \\\n  "$(dirname "$0")"\n';
  await Promise.all(
    Object.entries(savedAs(text)).map(async ([form, bytes]) => {
      const id = await box.submit(box.write(`my ${form}/job.sh`, bytes), "a b");
      assert.equal((await box.until(id, "Finished")).priority, 42);
      assert.equal(box.log(id), `é a b\nmy ${form}\n`);
    }),
  );
  assert.equal(
    await box.output(box.write("job.awk", "#!/usr/bin/awk -f\nBEGIN { print 6 * 7 }\n")),
    "42\n",
  );
});

test("gbatch new writes a script that runs, and overwrites nothing", async (box) => {
  assert.equal(await box.run("gbatch", "new", "my_job"), "Created template: my_job.sh\n");
  assert.ok(Deno.statSync(box.path("my_job.sh")).mode & 0o100);
  assert.match(box.read("my_job.sh"), /^## GFLOW --array/m);
  assert.match(await box.output("my_job.sh"), /^Job started at .*\nJob finished at /);
  await box.refuses(["gbatch", "new", "my_job"], /already exists/);
});

test("--config is read however it was saved", async (box) => {
  const env = { GFLOW_DAEMON__PORT: undefined };
  await Promise.all(
    Object.entries(savedAs(`[daemon]\nport = ${box.port}\n`)).map(async ([form, bytes]) => {
      const result = await box.try("gqueue", "--config", box.write(`${form}.toml`, bytes), { env });
      assert.deepEqual(result, { code: 0, stdout: "No jobs found.\n", stderr: "" });
    }),
  );
  await box.refuses(
    ["ginfo", "--config", box.write("bad.toml", "[daemon]\nport = \n")],
    /bad\.toml, line 2/,
  );
});
