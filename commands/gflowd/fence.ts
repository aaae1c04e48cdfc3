/** What starting and uninstalling the daemon have to do with the GPU fences. */

import type { Config } from "../../daemon/contract/config/schema.ts";
import { UserError } from "../../daemon/contract/errors.ts";
import { Unit } from "./unit.ts";

/** A daemon that ignored these keys would leave its admin believing in a fence. */
export function requireFencesPossible({ daemon }: Config, system: boolean): void {
  const key = (["isolate_gpus", "isolate_logins"] as const).find((key) => daemon[key]);
  if (key && !system) {
    throw new UserError(
      `daemon.${key} needs root, and so works only in the system daemon. Move it to ` +
        "/etc/gflow/gflow.toml and run: sudo gflowd service install --system. Or remove it.",
    );
  }
  if (!daemon.isolate_logins) return;
  if (daemon.simulate_gpus) {
    throw new UserError(
      "daemon.isolate_logins would take the real GPUs from logins while gflow schedules " +
        "simulated ones. Turn off one of the two.",
    );
  }
  if (!Unit.installed(true)) {
    throw new UserError(
      "daemon.isolate_logins needs gflowd to run as its systemd unit, outside every login. Run: " +
        "sudo gflowd service install --system. Or remove the key.",
    );
  }
}
