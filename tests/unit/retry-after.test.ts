/** The forms of HTTP's Retry-After. */

import assert from "node:assert/strict";
import { retryAfterMs } from "../../daemon/notify/webhook.ts";

Deno.test("Retry-After is seconds, or a date by the server's clock", () => {
  const date = "Tue, 04 Mar 2003 10:00:00 GMT";
  const waits = {
    "120": 120_000,
    "0.5": 500,
    "Tue, 04 Mar 2003 10:00:30 GMT": 30_000,
    "Tuesday, 04-Mar-03 10:00:30 GMT": 30_000,
    "Tue Mar  4 10:00:30 2003": 30_000,
    "Tue, 04 Mar 2003 09:00:00 GMT": 0,
    "-5": undefined,
    "soon 1": undefined,
    "": undefined,
  };
  for (const [value, ms] of Object.entries(waits)) {
    assert.equal(retryAfterMs(new Headers({ date, "retry-after": value })), ms, value);
  }
});
