/** gflowd status. As in Rust gflow, it exits with 0 whatever it finds. */

import { messageOf } from "../../daemon/contract/errors.ts";
import { describeHolder, lockHolder } from "../../daemon/contract/lock.ts";
import { describeBuild, THIS_BUILD } from "../../daemon/contract/version.ts";
import { formatDuration } from "../../scheduler/model/units.ts";
import { print } from "../shared/terminal/output.ts";
import type { DaemonFlags } from "./flags.ts";
import { targetOf } from "./target.ts";

export async function status(flags: DaemonFlags): Promise<void> {
  const target = await targetOf(flags, { mode: "likely", lenient: true });
  const found = await target.status().catch(messageOf);
  const unitState = await target.unit?.property("ActiveState").catch(messageOf);
  const unit = target.unit && `systemd, ${unitState}; the log is in: ${target.unit.journalCommand}`;
  if (typeof found !== "object") {
    const holder = lockHolder(target.folder);
    if (!holder) {
      return print([
        "Status: Not running",
        found ?? `Start it with: ${target.system ? "sudo gflowd up --system" : "gflowd up"}`,
        ...unit ? [`Unit: ${unit}`] : [],
      ]);
    }
    return print([
      "Status: Unhealthy",
      found ?? `${describeHolder(holder)} cannot be reached from here.`,
    ]);
  }
  const build = describeBuild(found.version, found.commit);
  const facts = {
    Version: build === THIS_BUILD ? build : `${build} (gflowd reload starts ${THIS_BUILD})`,
    PID: found.pid,
    Uptime: formatDuration(found.uptime_secs),
    Mode: found.system ? "system, for all users" : "personal",
    Unit: unit,
    Executor: found.executor,
    GPUs: `${found.gpu_total} total, ${found.gpu_available} available${
      found.simulated ? " (simulated)" : ""
    }`,
    Paused: found.paused ? "yes, until gctl resume" : undefined,
    Listening: found.listening?.join(", "),
    Data: found.data_dir,
    Trouble: found.trouble ?? undefined,
  };
  print([
    `Status: ${found.read_only ? "Unhealthy" : "Running"}`,
    ...Object.entries(facts).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}:`.padEnd(11) + value
    ),
  ]);
}
