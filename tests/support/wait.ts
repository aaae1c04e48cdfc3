/** Tests poll for a condition with a deadline, and never sleep for a fixed time. */

/** Resolves with the first truthy result of `probe`. */
export async function eventually(what, probe, timeoutMs = 20_000) {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 5;; pause = Math.min(pause * 1.5, 100)) {
    const result = await probe();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`Timed out waiting for ${what}`);
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

/** False for a process that has exited, reaped or not. */
export function isAlive(pid) {
  try {
    return !/\) [ZX] /.test(Deno.readTextFileSync(`/proc/${pid}/stat`));
  } catch {
    return false;
  }
}
