/** The job that every scheduler runs: it notes the time of its first and last instruction. */

import { eventually } from "../support/wait.ts";
import { median, wallMs } from "./measure.ts";

export class Stamps {
  constructor(folder, { seconds = 0.05 } = {}) {
    [this.script, this.file] = [`${folder}/job.sh`, `${folder}/stamps`];
    const note = `echo $EPOCHREALTIME >> ${this.file}`;
    const text = `${note}\nsleep ${seconds}\n${note}\n`;
    Deno.writeTextFileSync(this.script, `#!/bin/bash\n${text}`, { mode: 0o755 });
    this.command = ["/bin/bash", this.script];
    // gflow checks and copies a script before it runs it. It has no such work with this.
    this.plainCommand = ["/bin/bash", "-c", text];
  }

  async #after(action, jobs) {
    Deno.writeTextFileSync(this.file, "");
    const began = wallMs();
    await action();
    const read = () =>
      Deno.readTextFileSync(this.file).split("\n").filter(Boolean).map((text) =>
        1000 * Number(text)
      );
    await eventually(`${jobs} jobs`, () => read().length >= 2 * jobs, 300_000);
    return { began, stamps: read() };
  }

  /** From calling `submit` to the job's first instruction, each time on an idle scheduler. */
  async startDelay(submit, idle, rounds) {
    const delays = [];
    for (let round = 0; round < rounds; round++) {
      await eventually("an idle scheduler", idle, 60_000);
      const { began, stamps } = await this.#after(submit, 1);
      delays.push(stamps[0] - began);
    }
    return median(delays);
  }

  /** From one job's last instruction to the next one's first, with `jobs` queued for one slot. */
  async gaps(queue, jobs) {
    const { stamps } = await this.#after(queue, jobs);
    return Array.from({ length: jobs - 1 }, (_, n) => stamps[2 * n + 2] - stamps[2 * n + 1]);
  }
}
