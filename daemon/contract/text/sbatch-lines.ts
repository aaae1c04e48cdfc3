/**
 * The few `#SBATCH` options that gflow must know of in a script for a cluster. All other words stay
 * as they are, since a cluster may have options that gflow has never heard of.
 */

interface Spelling {
  /** Slurm takes a long name that is cut short, down to this. */
  readonly shortest: string;
  readonly letter?: string;
  readonly isSwitch?: true;
}

const SPELLINGS = {
  array: { shortest: "ar", letter: "a" },
  begin: { shortest: "be", letter: "b" },
  chdir: { shortest: "ch", letter: "D" },
  clusters: { shortest: "cluster", letter: "M" },
  "cpus-per-gpu": { shortest: "cpus-per-g" },
  dependency: { shortest: "dep", letter: "d" },
  error: { shortest: "er", letter: "e" },
  export: { shortest: "export" },
  gpus: { shortest: "gpus", letter: "G" },
  "gpus-per-node": { shortest: "gpus-per-n" },
  gres: { shortest: "gres" },
  hold: { shortest: "ho", letter: "H", isSwitch: true },
  "kill-on-invalid-dep": { shortest: "ki" },
  "mail-type": { shortest: "mail-t" },
  "mem-per-cpu": { shortest: "mem-per-c" },
  "mem-per-gpu": { shortest: "mem-per-g" },
  output: { shortest: "ou", letter: "o" },
  wait: { shortest: "wait", letter: "W", isSwitch: true },
} as const satisfies Record<string, Spelling>;

export type SbatchOption = keyof typeof SPELLINGS;

const KNOWN = Object.entries(SPELLINGS) as [SbatchOption, Spelling][];
const WORD = /(?:\\.|"(?:\\.|[^"\\])*"|'[^']*'|\S)+/g;
const QUOTED = /\\(.)|"((?:\\.|[^"\\])*)"|'([^']*)'/g;

interface Piece {
  /** As it was written. */
  readonly text: string;
  readonly option?: SbatchOption;
  readonly value: string;
}

/** As Slurm reads them: up to the first command. */
function linesOf(script: string): string[] {
  const lines = script.split(/\r?\n/);
  const end = lines.findIndex((line) => !/^\s*(#|$)/.test(line));
  return lines.slice(0, end < 0 ? undefined : end).filter((line) => line.startsWith("#SBATCH"));
}

function unquote(word: string): string {
  return word.replace(
    QUOTED,
    (_, escaped, double, single) => escaped ?? single ?? double.replace(/\\(.)/g, "$1"),
  );
}

function piecesOf(line: string): Piece[] {
  const words: string[] = line.slice("#SBATCH".length).match(WORD) ?? [];
  const pieces: Piece[] = [];
  while (words.length > 0 && !words[0].startsWith("#")) {
    const word = words.shift()!;
    const [, long, afterEquals] = /^--([^=]+)(?:=(.*))?$/.exec(word) ?? [];
    const [, letter, afterLetter] = /^-([^-])(.+)?$/.exec(word) ?? [];
    const [option, spelling] = KNOWN.find(([name, known]) =>
      long
        ? name.startsWith(long) && long.startsWith(known.shortest)
        : letter !== undefined && letter === known.letter
    ) ?? [];
    const attached = afterEquals ?? afterLetter;
    const takesNext = spelling && !spelling.isSwitch && attached === undefined;
    const next = takesNext ? words.shift() : undefined;
    const text = next === undefined ? word : `${word} ${next}`;
    pieces.push({ text, option, value: unquote(attached ?? next ?? "") });
  }
  return pieces;
}

/** Of an option that is given twice, the last counts. */
export function sbatchValue(script: string, option: SbatchOption): string | undefined {
  return linesOf(script).flatMap(piecesOf).findLast((piece) => piece.option === option)?.value;
}

/** The script's `#SBATCH` lines. Only those that have one of these options are changed. */
export function sbatchLinesWithout(script: string, options: readonly SbatchOption[]): string[] {
  return linesOf(script).flatMap((line) => {
    const pieces = piecesOf(line);
    const kept = pieces.filter(({ option }) => !option || !options.includes(option));
    if (kept.length === pieces.length) return line;
    return kept.length > 0 ? `#SBATCH ${kept.map(({ text }) => text).join(" ")}` : [];
  });
}

/** Whether a `--dependency` names jobs. `singleton` alone is for the cluster to judge. */
export const namesJobs = (dependency: string | undefined): boolean => /\d/.test(dependency ?? "");
