/** The daemon's part of `gflow doctor`. */

import * as v from "valibot";
import type { Checkup } from "../contract/wire.ts";
import { checkUp } from "../doctor/checkup.ts";
import type { App, Services } from "./context.ts";
import { readBody } from "./request.ts";

const PATH = "an absolute path";
export const doctorInput = v.object({
  directory: v.optional(v.pipe(v.string(PATH), v.regex(/^\/[^\0]{0,4095}$/, PATH))),
});

export function doctorRoutes(app: App, services: Services): void {
  app.post("/doctor", async (call) => {
    const { caller } = call.var;
    const { directory = caller.account.home } = await readBody(call, doctorInput);
    const wantsTmux = services.config.executor.type !== "process";
    const findings = await checkUp({ ...services, wantsTmux }, caller, directory);
    return call.json({ findings } satisfies Checkup);
  });
}
