import assert from "node:assert/strict";
import { LoginEnvironments } from "../../daemon/execute/login-environment.ts";
import { ownAccount } from "../../daemon/os/accounts.ts";
import { log } from "../../daemon/os/log.ts";
import { eventually } from "../support/wait.ts";

const options = { sanitizeOps: false, sanitizeResources: false };

Deno.test("a login profile that stops working keeps what it gave before", options, async () => {
  const home = Deno.makeTempDirSync();
  const account = { ...await ownAccount(), home };
  const logins = new LoginEnvironments();
  const greeting = async () => (await logins.of(account)).get("GREETING");
  const { warn } = log;
  const { now } = performance;
  let skippedMs = 0;
  let hasWarned = false;
  performance.now = () => now.call(performance) + skippedMs;
  log.warn = () => hasWarned = true;
  const changeProfile = (text) => {
    Deno.writeTextFileSync(`${home}/.profile`, text);
    skippedMs += 3_600_000;
  };
  try {
    changeProfile("export GREETING=first");
    assert.equal(await greeting(), "first");
    changeProfile("exit");
    await greeting();
    await eventually("the profile to be read again", () => hasWarned);
    assert.equal(await greeting(), "first");
    changeProfile("export GREETING=second");
    await eventually("the new profile", async () => await greeting() === "second");
  } finally {
    performance.now = now;
    log.warn = warn;
    Deno.removeSync(home, { recursive: true });
  }
});
