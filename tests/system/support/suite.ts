/** Tests that share one machine, since a boot takes longer than most of them. */

import { testIfPresent } from "../../support/box.ts";
import { Machine } from "./machine.ts";

/**
 * Returns a `test(name, body)` for the file that calls it. The machine boots, and `setUp` runs,
 * before the first test that is not filtered out. Each test leaves the machine fit for the next.
 */
export function onOneMachine({ setUp, kind = Machine, needs = [] } = {}) {
  let machine;
  let ready;

  async function boot() {
    machine = new kind();
    await machine.create();
    await machine.start();
    await setUp?.(machine);
  }

  Deno.test.afterAll(() => machine?.[Symbol.asyncDispose]());

  return (name, body) =>
    testIfPresent(name, [...kind.needs, ...needs], async () => {
      ready ??= boot();
      await ready;
      try {
        await body(machine);
      } catch (error) {
        console.log(await machine.journal().catch(String));
        throw error;
      }
    });
}
