/** Bundling and minifying must not change what the code does. */

import assert from "node:assert/strict";
import { bundleModule } from "../../scripts/bundle.ts";

const SOURCE = `
  export function never(open) { using file = open(); }
  export function once(open) { using file = open(); file.read(); }
  export function returned(open) { using file = open(); return file.read(); }
  export function twice(open) { using file = open(); file.read(); file.read(); }
  export async function awaited(open) { await using file = await open(); return file.read(); }
  export function looped(open) { for (using file of [open()]) file.read(); }`;

Deno.test("a bundle disposes of every `using`, however often its value is used", {
  // esbuild keeps its process until Deno exits.
  sanitizeOps: false,
  sanitizeResources: false,
}, async () => {
  const entry = await Deno.makeTempFile({ prefix: "gflow-bundle-", suffix: ".ts" });
  try {
    await Deno.writeTextFile(entry, SOURCE);
    const module = await bundleModule(entry);
    const uses = await import(`data:text/javascript,${encodeURIComponent(module)}`);
    const closed = [];
    for (const [name, use] of Object.entries(uses)) {
      await use(() => ({ read() {}, [Symbol.dispose]: () => closed.push(name) }));
    }
    assert.deepEqual(closed.sort(), ["awaited", "looped", "never", "once", "returned", "twice"]);
  } finally {
    await Deno.remove(entry);
  }
});
