/** gflowd service install and uninstall */

import { environmentAsText } from "../../daemon/contract/environment.ts";
import { UserError } from "../../daemon/contract/errors.ts";
import { parentOf } from "../../daemon/contract/paths.ts";
import { callerEnvironment, ownFile } from "../../daemon/contract/self.ts";
import { hasSystemd } from "../../daemon/contract/units.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { print } from "../shared/terminal/output.ts";
import { completeUnits, removeCompanions, stopJobsUnit } from "./companions.ts";
import { restart } from "./control.ts";
import { addOverrides, asWords, type DaemonFlags, flagsOf } from "./flags.ts";
import { enableLingering, undoLingering } from "./logout.ts";
import { requireRootFor, targetOf } from "./target.ts";
import { Unit, unitText } from "./unit.ts";

export function addService(gflowd: AnyCommand): void {
  const service = gflowd.command("service").description(
    "have systemd run the daemon, from boot on",
  );
  examples(service, ["gflowd service install", "sudo gflowd service install --system"]);
  const add = service.command("install").description("write, enable and start the unit").action(
    () => install(flagsOf(gflowd)),
  );
  addOverrides(add);
  examples(add, ["gflowd service install --gpus 0,1", "sudo gflowd service install --system"]);
  const remove = service.command("uninstall").description(
    "stop and remove the unit; running jobs carry on",
  )
    .action(() => uninstall(flagsOf(gflowd)));
  examples(remove, ["gflowd service uninstall"]);
}

/** Root would run whatever the owner of the file, or of a folder above it, put there. */
function isRootsAlone(path: string): boolean {
  const { uid, mode } = Deno.statSync(path);
  const isSticky = (mode! & 0o1000) !== 0;
  return uid === 0 && ((mode! & 0o002) === 0 || isSticky) &&
    (path === "/" || isRootsAlone(parentOf(path)));
}

async function install(flags: DaemonFlags): Promise<void> {
  const system = flags.system ?? false;
  if (system) requireRootFor("install the system daemon");
  if (!hasSystemd()) {
    throw new UserError(
      `This machine does not run systemd. Use: gflowd up${system ? " --system" : ""}`,
    );
  }
  const file = ownFile();
  if (!file || (system && !isRootsAlone(file))) {
    throw new UserError(
      `The unit needs an installed gflow${system ? " that only root can change" : ""}. First run: ${
        system ? "sudo " : ""
      }gflow install`,
    );
  }
  // A mistake in the configuration shows before anything is written.
  const { folder } = await targetOf(flags, { mode: "exact" });

  const unit = new Unit(system);
  const command = [file, "gflowd", "--inherited-gpus", ...asWords(flags)];
  await unit.install(unitText(system, command, environmentAsText(callerEnvironment())));
  print(`Installed ${unit.path}. The daemon's log is in: ${unit.journalCommand}`);
  await completeUnits(unit, folder.path, print);
  await restart({ system, config: flags.config }, "exact");
  if (!system) await enableLingering(unit);
}

async function uninstall({ system = false }: DaemonFlags): Promise<void> {
  if (system) requireRootFor("remove the system daemon");
  const unit = Unit.installed(system);
  if (!unit) return print(`No ${system ? "system" : "user"} unit of gflow's is installed.`);
  await unit.uninstall();
  print(`Removed ${unit.path}. The daemon is stopped; its jobs and state are kept.`);
  if (system) (await import("./lift-fence.ts")).openGpusToLogins();
  await removeCompanions(unit);
  const hasStopped = await stopJobsUnit(unit);
  if (!system) await undoLingering(unit, { keep: !hasStopped });
}
