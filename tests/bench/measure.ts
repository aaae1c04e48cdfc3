/** Timing, and the table of results. */

import { mustRun } from "../../scripts/run.ts";

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const wallMs = () => performance.timeOrigin + performance.now();

export async function timed(action) {
  const started = performance.now();
  await action();
  return performance.now() - started;
}

/** The median time of each action. They take turns, so that a slow moment hits all alike. */
export async function inTurns(actions, rounds = 40) {
  const times = actions.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [n, action] of actions.entries()) times[n].push(await timed(action));
  }
  return times.map(median);
}

export function runIn(sandbox, words, env = {}) {
  return mustRun(words, { cwd: sandbox.folder, env: { ...sandbox.env, ...env }, clearEnv: true });
}

const figure = (value) => value >= 100 ? value.toFixed(0) : value.toPrecision(value >= 1 ? 3 : 2);

export function header(title) {
  console.log(
    `\n${title}\n\n| Measure | gflow | Against | Ratio | Target |\n|---|---|---|---|---|`,
  );
}

/** `theirs` is undefined for a peer that is not installed. Without `most`, there is no target. */
export function compare(what, ours, against, theirs, most, unit = "ms") {
  const ratio = ours / theirs;
  const verdict = most === undefined
    ? ""
    : `${figure(most)}: ${ratio <= most ? "met" : "**missed**"}`;
  const rest = theirs === undefined
    ? [`${against}: not installed`, "", ""]
    : [`${against}, ${figure(theirs)} ${unit}`, figure(ratio), verdict];
  console.log(`| ${[what, `${figure(ours)} ${unit}`, ...rest].join(" | ")} |`);
}

export function absolute(what, ours, unit, { most, least } = {}) {
  const target = most ?? least;
  const verdict = target === undefined
    ? ""
    : `${target} ${unit}: ${
      ours <= (most ?? Infinity) && ours >= (least ?? 0) ? "met" : "**missed**"
    }`;
  console.log(`| ${what} | ${figure(ours)} ${unit} | | | ${verdict} |`);
}
