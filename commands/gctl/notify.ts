/** gctl notify: tries the webhooks and mail servers. */

import { UserError } from "../../daemon/contract/errors.ts";
import type { TargetTrial } from "../../daemon/contract/wire.ts";
import { openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { print } from "../shared/terminal/output.ts";

export function addNotify(gctl: AnyCommand): void {
  const notify = gctl.command("notify").description("check the notifications");
  const test = notify.command("test").description("send a test to each webhook and mail target")
    .action(async () => {
      const trials = await (await openClient(gctl)).post<TargetTrial[]>("/notifications/test");
      if (trials.length === 0) {
        throw new UserError(
          "No notifications are set up. Set notifications.enabled = true, add a " +
            "[[notifications.webhooks]] or [[notifications.emails]], and run: gflowd reload",
        );
      }
      print(trials.map(({ target, error }) => `${target}: ${error ? `failed: ${error}` : "ok"}`));
      if (trials.some(({ error }) => error)) Deno.exitCode = 1;
    });
  for (const command of [notify, test]) examples(command, ["gctl notify test"]);
}
