/** Reads what a line says of epochs, of rounds such as folds and trials, and of the job's length. */

import { type LoopSign, NUMBER, numberIn, OUT_OF } from "./bars.ts";

export interface Marker {
  readonly word: string;
  readonly number: number;
  readonly total?: number;
  /** It reports results, so what it counts is over. */
  readonly isOver: boolean;
  /** It counts from 0, and `total` is a count, whatever the first number that was seen. */
  readonly isFromZero?: boolean;
}

/** A length that the command or the log's settings give. */
export interface Declared {
  readonly epochs?: number;
  readonly steps?: number;
}

const NUMBERED = String.raw`${NUMBER}(?:${OUT_OF}|(?![\w%]|[.,]\d))`;
const EPOCH = new RegExp(
  String.raw`(?<![a-z/_])ep(?:och)?(?:\(\w{1,8}\))?[ :=#[(]{0,12}${NUMBERED}`,
  "i",
);
/** Where the word is left out: `Train: 3 [` and `[3/25][`, and a bar whose label is `Train 3/25`. */
const UNNAMED_IN_LINE = new RegExp(
  String.raw`(?:\bTrain: |\[(?=\d+/))${NUMBER}(?:/${NUMBER}\])? ?\[`,
);
const UNNAMED_IN_LABEL = new RegExp(
  String.raw`^(?:train\w{0,3}:? )?[[(]?${NUMBER}/${NUMBER}\b`,
  "i",
);
const ROUND = new RegExp(String.raw`(?<![\w/-])(fold|trial|seed|run)[ :#[]{1,3}${NUMBERED}`, "i");
const STUDY = /A new study created|Using an existing study/;
const HYDRA_TOTAL = /\[HYDRA\] Launching (\d{1,6}) jobs/;
const HYDRA_JOB = /\[HYDRA\]\s{1,8}#(\d{1,6}) :/;
const RESULTS = /loss|acc|error|score|reward|\bdone\b|finish|complet|prune|\btook\b|\bend/i;
/** Before an epoch's number, it shows that the line looks back. */
const BEST = /\bbest[ :]/i;
const WITHIN_EPOCH = /(?<![a-z/])(?:step|batch|iter)\w{0,6}[ :=#]{1,8}\d/i;
/** The Trainer's dictionary, with or without quotes around its values. */
const TRAINER = /^\{'(?:loss|eval_\w{1,40})': .*'epoch': '?([\d.]{1,20})/;

const SET_TO = String.raw`["']?(?: {0,20}[=:] {0,20}| )(\d{1,12})(?![\w%/]|[.,]\d{0,9}[1-9])`;
const EPOCHS = new RegExp(
  String
    .raw`(?<![\w-]|\w )(?:(?:num|n|max|total|number of|scheduled|training)[-_ ])?(?:train[-_])?epochs${SET_TO}`,
  "i",
);
const EPOCHS_OPTION = new RegExp(
  String
    .raw`[ .](?:--)?(?:(?:num|n|max|total)[-_])?(?:train[-_])?epochs(?:=|(?<=--\S+) )(\d{1,9})(?: |$)`,
);
const FOR_EPOCHS = /\btrain\w{0,3} for (\d{1,9}) epochs/i;
const STEPS = new RegExp(
  String.raw`(?<!\w|\w-)(?:max|total|num_train|train)[-_](?:steps|iters|iterations)${SET_TO}`,
  "i",
);

export function epochIn(text: string, bar: LoopSign | undefined): Marker | undefined {
  const words = bar ? bar.label : text;
  const match = EPOCH.exec(words) ?? (bar ? UNNAMED_IN_LABEL : UNNAMED_IN_LINE).exec(words);
  if (!match || (!bar && BEST.test(words.slice(0, match.index)))) return undefined;
  const number = numberIn(match[1]);
  const total = match[2] ? numberIn(match[2]) : undefined;
  if (total !== undefined && number > total) return undefined;
  // Lightning's rich bar gives the last epoch's number.
  if (bar?.style === "rich" && /^Epoch \d+\/\d+$/.test(words) && / • .*it\/s/.test(text)) {
    return { word: "epoch", number, total: total! + 1, isOver: false, isFromZero: true };
  }
  const isOver = !bar && RESULTS.test(text) && !WITHIN_EPOCH.test(text);
  return { word: "epoch", number, total, isOver };
}

export function roundIn(text: string): Marker | undefined {
  if (STUDY.test(text)) return { word: "trial", number: 0, isOver: false, isFromZero: true };
  if (text.includes("[HYDRA]")) {
    const total = HYDRA_TOTAL.exec(text)?.[1];
    const number = total ? "0" : HYDRA_JOB.exec(text)?.[1];
    const marker = { word: "run", number: Number(number), isOver: false, isFromZero: true };
    return number ? { ...marker, total: total ? Number(total) : undefined } : undefined;
  }
  const match = ROUND.exec(text);
  if (!match || /best /i.test(text.slice(0, match.index))) return undefined;
  const word = match[1].toLowerCase();
  const number = numberIn(match[2]);
  const total = match[3] ? numberIn(match[3]) : undefined;
  // `seed 42` and `run 1` are only names.
  if (total === undefined ? word === "seed" || word === "run" : number > total) return undefined;
  const isOver = RESULTS.test(text) && !EPOCH.test(text) && !WITHIN_EPOCH.test(text);
  return { word, number, total, isOver };
}

/** How many epochs the Hugging Face Trainer has done, as a fraction. */
export function trainerEpochsIn(text: string): number | undefined {
  const epochs = Number(TRAINER.exec(text)?.[1]);
  return Number.isNaN(epochs) ? undefined : epochs;
}

const positive = (text: string | undefined): number | undefined => Number(text) || undefined;

export function declaredInLog(line: string): Declared {
  // A command that the log quotes need not be the one that runs.
  const [text] = line.split(" --", 1);
  const epochs = EPOCHS.exec(text) ?? FOR_EPOCHS.exec(text);
  return { epochs: positive(epochs?.[1]), steps: positive(STEPS.exec(text)?.[1]) };
}

export function declaredInCommand(command: string): Declared {
  const text = command.slice(0, 10_000);
  return {
    epochs: positive(EPOCHS_OPTION.exec(text)?.[1]),
    steps: positive(STEPS.exec(text)?.[1]),
  };
}
