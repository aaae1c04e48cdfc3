/** Tests in which a real program, unmodified, takes gflow for Slurm. */

import assert from "node:assert/strict";
import { test } from "../../support/box.ts";
import { addSlurmNames } from "../../support/sbatch.ts";

/** The `bin` of a Python environment that has requirements.txt. */
const CLIENTS = Deno.env.get("GFLOW_TEST_SLURM_CLIENTS");

/** The body gets the box, and a function that runs a program to a good end and returns its output. */
export function clientTest(name, options, body) {
  test(name, { ...options, needs: ["GFLOW_TEST_SLURM_CLIENTS", "timeout"] }, (box) => {
    addSlurmNames(box);
    box.env.PATH = `${CLIENTS}:${box.env.PATH}`;
    return body(box, async (...words) => {
      // Longer than Box's own limit, since each job starts Python anew.
      const output = await box.spawn(["timeout", "-k", 10, 300, ...words]).output();
      const [stdout, stderr] = [output.stdout, output.stderr].map((bytes) =>
        new TextDecoder().decode(bytes)
      );
      const logs = (await box.get("/jobs")).map(({ id }) => `\nJob ${id}:\n${box.log(id)}`);
      assert.equal(output.code, 0, `${stdout}${stderr}${logs.join("")}`);
      return { stdout, stderr };
    });
  });
}
