/** Hydra's output directories in a sweep, and PyYAML as a reader of gqueue. */

import assert from "node:assert/strict";
import { eventually } from "../support/wait.ts";
import { ended, frameworkTest } from "./support.ts";

/** Lets four runs begin together. Returns gbatch's warning, and the results that are left. */
async function sweep(box, ...more) {
  await box.sh("rm -rf go outputs multirun");
  const { stdout, stderr } = await box.try(
    ...["gbatch", "--parsable", "--param", "layers=[1,1],[2,2],[3,3],[4,4]"],
    ...["python", "with_hydra.py", "+layers={layers}", ...more],
  );
  const ids = stdout.trim().split("\n");
  await eventually("the imports", () => ids.every((id) => box.read(`ready-${id}`)), 120_000);
  box.write("go", "");
  for (const id of ids) assert.equal((await ended(box, id)).state, "Finished", box.log(id));
  const results = await box.sh("find . -name result -exec cat {} + | sort");
  return { warning: stderr, results: results.trim().split("\n") };
}

frameworkTest(
  "Hydra's runs overwrite each other, but not with the advised argument",
  {},
  async (box) => {
    for (const mode of [[], ["--multirun"]]) {
      const plain = await sweep(box, ...mode);
      assert.ok(plain.results.length < 4, plain.results.join());
      const [, advised] = /argument: '(.*)'/.exec(plain.warning);
      assert.deepEqual(await sweep(box, advised, ...mode), {
        warning: "",
        results: ["[1, 1]", "[2, 2]", "[3, 3]", "[4, 4]"],
      });
    }
  },
);

frameworkTest("PyYAML reads any text in gqueue's YAML as it was given", {}, async (box) => {
  const odd = ["\x7f", "\x85", "\x9b", "\u2028", "\ufeff", "\uffff", "\t", "\n", "\x1b", "😀"];
  const projects = [...odd.map((text) => `a${text}b`), "=", "<<", "no", "1:30", "2027-01-31", "~"];
  for (const project of projects) await box.http("POST", "/jobs", { command: "true", project });
  const read = "import json, sys, yaml; print(json.dumps(yaml.safe_load(sys.stdin)))";
  const { jobs } = JSON.parse(await box.sh(`gqueue -a -o yaml | python -c '${read}'`));
  assert.deepEqual(jobs.map(({ project }) => project), projects);
});
