/** Joins the sizes of a growing log with the steps that its program recorded (programs/truth.py). */

/**
 * `[bytes, seconds since the start, percent, seconds left]` for each size that was seen between the
 * first step and the last.
 */
export function momentsOf(sizes, truth, startedAt) {
  const steps = truth.trim().split("\n").map((line) => JSON.parse(line));
  const last = steps.at(-1);
  if (last.done !== last.total) throw new Error(`It took ${last.done} of ${last.total} steps`);
  return sizes.filter(({ at }) => at >= steps[0].at && at < last.at).map(({ bytes, at }) => {
    const { done, total } = steps.findLast((step) => step.at <= at);
    const percent = Math.round(1000 * done / total) / 10;
    return [bytes, Math.round(at - startedAt), percent, Math.round(last.at - at)];
  });
}
