/** Tells the whole job's progress from that of a phase. Where in doubt, it is a phase. */

import type { Level, Loop } from "./counters.ts";
import type { Loops } from "./loops.ts";

export interface Phase {
  /** Such as `epoch 3`. It has none of the log's own text. */
  readonly name: string;
  readonly percent?: number;
}

export interface Position {
  /** From 0 to 1. */
  readonly share: number;
  /** How much the share grows with the next count of the innermost level. */
  readonly stride: number;
  /** By the clock of a bar. */
  readonly leftSecs?: number;
  /** Two positions can be compared only if this is the same. */
  readonly basis: unknown;
}

/** A bar that lasts this long is taken for the job on less evidence, and then on none. */
const LONG_SECS = 120;
const VERY_LONG_SECS = 3600;
/** The job's main loop is not much shorter than all that came before it. */
const LEAST_SHARE_OF_PAST = 1 / 3;
const ENOUGH_SECS = 5;
const JOB_LABEL = /^(?:pre-?train\w{0,3}|(?:global |train\w{0,3} )?steps?|total|overall)\b/i;

function compose(levels: readonly Level[]): Position {
  let [share, stride, changedAt] = [0, 1, -Infinity];
  let innermost = levels[0];
  for (const level of levels) {
    if (level.changedAt < changedAt) break;
    stride /= level.total;
    share += level.done * stride;
    changedAt = level.changedAt;
    innermost = level;
  }
  const left = Math.max(0, 1 - share);
  const leftSecs = "lengthSecs" in innermost
    ? secsFor(innermost as Loop, left / stride)
    : undefined;
  return {
    share: Math.min(1, share),
    stride: stride * (innermost.leap ?? 1),
    leftSecs,
    basis: levels[0].total,
  };
}

/** How long so many steps of the loop take. */
function secsFor(
  { sign: { done, total, spentSecs, leftSecs } }: Loop,
  steps: number,
): number | undefined {
  if (leftSecs === undefined || spentSecs === undefined) return undefined;
  // Both are in whole seconds, so a few seconds left say little.
  if (leftSecs >= Math.min(spentSecs, ENOUGH_SECS)) {
    return steps * leftSecs / (total - done) || undefined;
  }
  return steps * spentSecs / done;
}

/**
 * A bar's first pass looks the same whether it is the job or one epoch. But a number of steps that
 * a person chose is round, and the length of a data set is not.
 */
function looksLikeTheJob(bar: Loop, limitSecs: number): boolean {
  if (bar.pass > 1 || bar.sign.isPerEpoch || !bar.isOpen) return false;
  const { total, lengthSecs } = bar;
  const isChosen = /^\d0*$/.test(String(total)) || JOB_LABEL.test(bar.sign.label);
  if (lengthSecs === undefined) return isChosen;
  if (lengthSecs < bar.beganSecs * LEAST_SHARE_OF_PAST) return false;
  if (lengthSecs >= Math.min(VERY_LONG_SECS, limitSecs / 2)) return true;
  return isChosen || (total % 10 === 0 && lengthSecs >= LONG_SECS);
}

function isOuter(top: Loop | undefined, { epoch }: Loops): top is Loop {
  if (!top || top.pass > 1) return false;
  const holdsEpochs = !epoch || epoch.beganAt > top.beganAt;
  const countsEpochs = epoch?.total === top.total && Math.abs(epoch.done - top.done) <= 1 &&
    !top.sign.isPerEpoch;
  return top.isOuter || (top.hasInner && holdsEpochs) || (countsEpochs && holdsEpochs);
}

/** A number of steps, where one is given, ends the job before its epochs do. */
const declaredEpochs = ({ declared }: Loops): number | undefined =>
  declared.steps ? undefined : declared.epochs;

/** The loop that has moved last. */
function currentLoop({ bars: [top], steps }: Loops): Loop | undefined {
  return top && steps && steps.changedAt > top.changedAt ? steps : top ?? steps;
}

function outerLevels(top: Loop, loops: Loops): Level[] {
  const { bars: [, ...inner], steps, epoch } = loops;
  const epochs = epoch?.total === top.total ? undefined : epoch?.level();
  const within = inner.length > 0 ? inner : [steps ?? []].flat();
  if (top.sign.isInPercent) return [top];
  if (epochs) return [top, epochs, ...within];
  return top.isDeep || loops.trainer ? [top] : [top, ...within];
}

/** The levels of one training run, outermost first. Undefined if its length is not known. */
function runLevels(loops: Loops, limitSecs: number): Level[] | undefined {
  const { bars: [top], steps, epoch, trainer, round } = loops;
  const isCurrent = top !== undefined && top.changedAt > (round?.changedAt ?? 0);
  if (isCurrent && isOuter(top, loops)) return outerLevels(top, loops);
  if (steps?.pass === 1 && !steps.sign.isPerEpoch) {
    if (steps.isOuter || !epoch || steps.total === loops.declared.steps) return [steps];
  }
  if (epoch) {
    const level = epoch.hasRestarted ? undefined : epoch.level(declaredEpochs(loops));
    return level && [level, currentLoop(loops) ?? []].flat();
  }
  const epochs = declaredEpochs(loops);
  if (trainer && epochs && trainer.epochs <= epochs) {
    return [{ done: 100 * trainer.epochs, total: 100 * epochs, changedAt: trainer.changedAt }];
  }
  if (!isCurrent || trainer) return undefined;
  if (top.total === epochs || top.total === loops.declared.steps) {
    return top.pass === 1 ? [top] : undefined;
  }
  return (epochs ?? 1) === 1 && looksLikeTheJob(top, limitSecs) ? [top] : undefined;
}

/** Undefined unless the log shows the whole job's length. */
export function positionOf(loops: Loops, limitSecs: number): Position | undefined {
  const { bars: [top], round } = loops;
  if (round && top?.pass === 1) {
    const countsRounds = top.spansRounds || top.sign.label.startsWith("Best trial") ||
      (top.beganAt < round.beganAt && top.isOpen && top.total === round.total);
    if (countsRounds) return compose(outerLevels(top, loops));
  }
  const run = runLevels(loops, limitSecs);
  if (!round) return run && compose(run);
  const rounds = round.hasRestarted ? undefined : round.level();
  return rounds && compose([rounds, ...run ?? []]);
}

const percentOf = ({ done, total }: Level): number => 100 * done / total;

/** What the job is at just now. */
export function phaseOf(loops: Loops, limitSecs: number): Phase | undefined {
  const { aside, epoch, round, trainer } = loops;
  const loop = currentLoop(loops);
  const countedAt = Math.max(...[epoch, round, trainer].map((each) => each?.changedAt ?? 0));
  if (aside?.isOpen && aside.changedAt > Math.max(countedAt, loop?.changedAt ?? 0)) {
    return { name: aside.sign.aside!, percent: percentOf(aside) };
  }
  const known = [round, epoch].flatMap((counter) => counter && !counter.isLost ? counter.name : []);
  const run = round && runLevels(loops, limitSecs);
  if (run && !round.isLost) return { name: round.name, percent: 100 * compose(run).share };
  if (trainer && !epoch) {
    const name = [...known, `epoch ${Math.floor(trainer.epochs) + 1}`].join(", ");
    return { name, percent: 100 * (trainer.epochs % 1) };
  }
  const isMoving = loop !== undefined && loop.changedAt > countedAt && !loop.isOuter;
  if (known.length > 0) {
    return { name: known.join(", "), percent: isMoving ? percentOf(loop) : undefined };
  }
  return isMoving && loop.isOpen
    ? { name: `loop ${loop.pass}`, percent: percentOf(loop) }
    : undefined;
}
