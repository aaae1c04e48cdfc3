/**
 * Finds out what would keep a daemon from starting, while the daemon that it is to replace still
 * runs. It takes no lock, and touches no state.
 */

import { checkAddresses } from "./access/check-addresses.ts";
import { readToken } from "./contract/config/token.ts";
import { UserError } from "./contract/errors.ts";
import type { DaemonOptions } from "./daemon.ts";
import { targetsOf } from "./notify/targets.ts";
import { prepareFolder, refuseBesideRustDaemon } from "./store/claim-folder.ts";
import { checkOpenable } from "./store/open.ts";

/** Throws what the start would. `oldPid` is the daemon that will stop first, and free its port. */
export async function preflight(options: DaemonOptions, oldPid: number): Promise<void> {
  const { config, folder } = options;
  checkAddresses(config.daemon, { system: folder.system, token: readToken(config), oldPid });
  // At a boot this is only a warning, but now there is someone to fix it.
  const [fault] = targetsOf(config.notifications).faults;
  if (fault) throw new UserError(fault);
  prepareFolder(folder);
  refuseBesideRustDaemon(folder);
  await checkOpenable(folder.path, options);
}
