/** Reads one drawing of a loop: a progress bar, or a printed step. Every repeat is bounded. */

export interface Count {
  readonly done: number;
  readonly total: number;
}

export interface LoopSign extends Count {
  readonly style: "tqdm" | "rich" | "keras" | "line";
  /** What stands before the count. */
  readonly label: string;
  /** The name of the phase, if it is not the job's real work. */
  readonly aside?: string;
  /** Its form is one that starts again with each epoch. */
  readonly isPerEpoch?: boolean;
  /** It does not show its number of steps. */
  readonly isInPercent?: boolean;
  /** By the bar's own clock. */
  readonly spentSecs?: number;
  readonly leftSecs?: number;
}

const TQDM =
  /(?<![\d.])([\d.]{1,15})([kMGT]?)\/([\d.]{1,15})([kMGT]?) \[([\d:]{4,12})<([\d:]{4,12}|\?)/;
const TQDM_FILL = /\s{0,3}\d{1,3}%\|/;
const IN_BYTES = /\d ?[kMGT]?i?B\/s|\?i?B\/s|^\S{1,30} [kMGT]i?B\b/;
const SCALES: Readonly<Record<string, number>> = { "": 1, k: 1e3, M: 1e6, G: 1e9, T: 1e12 };
const KERAS = /^ {0,12}(\d{1,12})\/(\d{1,12}) (?:━|\[[=>.]{3}|- \d{1,6}s - )/;
const RICH_COUNT = /^[─ ]{0,200}(?:[\d:%•-]{1,9} {1,8}){0,4}([\d.]{1,12})\/([\d.]{1,12})\b/;
const RICH_PERCENT = /^[─ ]{0,200}([\d.]{1,5})%/;

export const NUMBER: string = String.raw`(\d{1,3}(?:,\d{3}){1,3}|\d{1,12})`;
export const OUT_OF: string = String.raw`(?: {0,12}/ {0,12}| of )${NUMBER}(?![\w/%-]|[.,]\d)`;
const STEP_WORD = String.raw`(?<![a-z/])(steps?|iters?|iterations?|batch|updates?|episodes?)`;
const STEP = new RegExp(
  String.raw`${STEP_WORD}(?:\(train\))?[ :=#[(]{0,16}${NUMBER}(?:${OUT_OF}|(?![\w/%-]|[.,]\d))`,
  "i",
);
/** `Epoch: [3][120/500]`, `Train: 3 [120/500 (24%)]` and `epoch 003: 120 / 500`. */
const STEP_AFTER_EPOCH = new RegExp(
  String.raw`\d(?:\]? {0,4}[[(]|: ) {0,12}${NUMBER} ?/ {0,12}${NUMBER}(?=[\]) ])`,
);

/** A script has no more numbered stages than this. */
const MOST_STAGES = 20;
/** After the number of a stage comes its title, as in `Step 2/3: train`. */
const TITLE = /^[\]):.| -]{1,8}(?!done|complete|finished|ok\b)[a-z]/i;
const MEASURED = /\d\.\d|[=:] {0,12}-?\d|\b(?:loss|lr|acc|reward)\b/i;

/** The words by which a loop shows that it is a phase, and the phase's name. */
const ASIDES: readonly (readonly [RegExp, string])[] = [
  [/\b(?:val|valid\w{0,6}|eval\w{0,7}|test(?:ing)?|sanity)(?![a-z_])/i, "evaluation"],
  [/\b(?:download\w{0,3}|fetch\w{0,3}|upload\w{0,3})\b/i, "transfer"],
  [/\b(?:load(?:ing)?|read(?:ing)?|resolving|scanning|extracting|unpacking)\b/i, "loading"],
  [/\b(?:sav(?:e|ing)|writing|checkpointing)\b/i, "saving"],
  [
    /^\W{0,3}(?:map|filter)\b|\b(?:tokeniz|pre-?process|prepar|packing|truncating|caching|casting)|\bsplit\b|\bdataset\b/i,
    "preparing data",
  ],
  [/\b(?:warm-?up|warming|compil\w{1,5}|capturing|calibrat\w{1,3}|initial lr)\b/i, "setting up"],
];
/** `val loss: 0.3` in a label is a result, and does not make the loop an evaluation. */
const RESULT = /\b(?:val|valid|eval|test)[ /-]{1,2}(?:loss|acc|err|ppl|f1|auc|score)/gi;

export const numberIn = (text: string): number => Number(text.replaceAll(",", ""));

function asideOf(label: string): string | undefined {
  if (label === "") return undefined;
  const words = label.slice(-120).replace(RESULT, "");
  return ASIDES.find(([pattern]) => pattern.test(words))?.[1];
}

function seconds(clock: string): number | undefined {
  return clock === "?" ? undefined : clock.split(":").reduce((sum, n) => sum * 60 + Number(n), 0);
}

function tqdmBar(text: string): LoopSign | undefined {
  const end = text.lastIndexOf("| ");
  const match = TQDM.exec(text.slice(end + 1)) ?? (end < 0 ? null : TQDM.exec(text));
  if (!match) return undefined;
  const [whole, done, doneScale, total, totalScale, spent, left] = match;
  const at = text.indexOf(whole);
  const fill = text.search(TQDM_FILL);
  const label = text.slice(0, fill >= 0 ? fill : at).trim();
  return {
    style: "tqdm",
    label,
    done: Number(done) * SCALES[doneScale],
    total: Number(total) * SCALES[totalScale],
    aside: asideOf(label) ?? (IN_BYTES.test(text.slice(at)) ? "transfer" : undefined),
    spentSecs: seconds(spent),
    leftSecs: seconds(left),
  };
}

function kerasBar(text: string): LoopSign | undefined {
  const [, done, total] = KERAS.exec(text)?.map(Number) ?? [];
  return total ? { style: "keras", label: "", done, total, isPerEpoch: true } : undefined;
}

function richBar(text: string): LoopSign | undefined {
  const start = text.search(/[━╸╺]/);
  if (start < 0) return undefined;
  const end = Math.max(...["━", "╸", "╺"].map((piece) => text.lastIndexOf(piece)));
  const rest = text.slice(end + 1);
  const match = RICH_COUNT.exec(rest) ?? RICH_PERCENT.exec(rest);
  if (!match) return undefined;
  const label = text.slice(0, start).trim();
  const aside = asideOf(label) ?? (IN_BYTES.test(rest.trimStart()) ? "transfer" : undefined);
  const count = { done: Number(match[1]), total: Number(match[2] ?? 100) };
  return { style: "rich", label, aside, ...count, isInPercent: match[2] === undefined };
}

const isSound = (sign: LoopSign | undefined): sign is LoopSign =>
  sign !== undefined && sign.total > 0 && sign.done <= sign.total;

export function barIn(text: string): LoopSign | undefined {
  const sign = (text.includes("<") ? tqdmBar(text) : undefined) ?? kerasBar(text) ?? richBar(text);
  return isSound(sign) ? sign : undefined;
}

function isStage(step: RegExpExecArray): boolean {
  const [whole, word, done, total] = step;
  if (word.toLowerCase() !== "step" || numberIn(total ?? done) > MOST_STAGES) return false;
  const rest = step.input.slice(step.index + whole.length);
  return TITLE.test(rest) && !MEASURED.test(rest);
}

/** `declared` is the total for a step that is printed without one. */
export function stepIn(text: string, hasEpoch: boolean, declared?: number): LoopSign | undefined {
  const named = STEP.exec(text);
  if (named && !hasEpoch && isStage(named)) return undefined;
  const bare = hasEpoch && !named?.[3] ? STEP_AFTER_EPOCH.exec(text) : null;
  const match = bare ?? named;
  if (!match) return undefined;
  const [done, total] = match.slice(-2);
  const label = text.slice(0, match.index);
  const isPerEpoch = bare !== null || match[1].toLowerCase() === "batch";
  const sign: LoopSign = {
    style: "line",
    label,
    done: numberIn(done),
    total: total ? numberIn(total) : isPerEpoch ? 0 : declared ?? 0,
    aside: asideOf(label),
    isPerEpoch,
  };
  return isSound(sign) ? sign : undefined;
}
