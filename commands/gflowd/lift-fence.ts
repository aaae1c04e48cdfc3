/** Takes the login fence away when no daemon is left to do so. It loads code of the daemon's. */

import { liftLoginFence } from "../../daemon/execute/fence/login-fence.ts";
import { print } from "../shared/terminal/output.ts";

export function openGpusToLogins(): void {
  if (liftLoginFence()) print("Logins can open all GPUs again.");
}
