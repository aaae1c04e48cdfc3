/** Whether mail is set up, and a trial of each notification target. */

import { requireAdmin } from "../access/permissions.ts";
import type { Notifying } from "../contract/wire.ts";
import type { App, Services } from "./context.ts";

export function notifyRoutes(app: App, { notifier }: Services): void {
  app.get("/notifications", (call) => call.json({ mail: notifier.sendsMail } satisfies Notifying));
  app.post("/notifications/test", async (call) => {
    requireAdmin(call.get("caller"), "test the notifications");
    const leftOut = notifier.faults.map((error) => ({
      target: "a target that is left out",
      error,
    }));
    return call.json([...await notifier.test(), ...leftOut]);
  });
}
