/** Slurm's options, read as Slurm reads them: from a command line, or from `#SBATCH` lines. */

import { messageOf, UsageError, UserError } from "../../daemon/contract/errors.ts";
import { nearest } from "../../daemon/contract/text/nearest.ts";
import { seeHelp } from "../shared/parse/command.ts";
import { splitWords } from "../submit/directives.ts";

/** Values by long name. An option that takes none has "". */
export type SlurmOptions = Readonly<Record<string, string>>;

export interface OptionRule {
  readonly name: string;
  readonly letter?: string;
  readonly takesValue: boolean;
  /** A value may follow its letter directly, as in `-K1`. */
  readonly mayTakeValue?: boolean;
}

/** From words such as `J,job-name=`, where `=` says that a value must follow, and `?` that one may. */
export function optionTable(text: string): OptionRule[] {
  return text.trim().split(/\s+/).map((word) => {
    const [, letter, name, mark] = /^(?:(.),)?([^=?]+)([=?]?)$/.exec(word)!;
    return { name, letter, takesValue: mark === "=", mayTakeValue: mark === "?" };
  });
}

export const HONOURED: readonly OptionRule[] = optionTable(`
  a,array= b,begin= D,chdir= c,cpus-per-task= cpus-per-gpu= d,dependency= e,error= export=
  G,gpus= gpus-per-node= gpus-per-task= gres= H,hold J,job-name= kill-on-invalid-dep= mail-type=
  mail-user= mem= mem-per-cpu= mem-per-gpu= N,nodes= n,ntasks= ntasks-per-gpu= ntasks-per-node=
  tasks-per-node= no-requeue open-mode= o,output= parsable Q,quiet requeue signal= test-only t,time=
  W,wait wrap= comment= exclusive gpu-bind= mincpus= propagate tres-bind= config= h,help usage V,version`);

/** These choose among the parts of a cluster, or tune what one machine does not have. */
export const MEANINGLESS: readonly OptionRule[] = optionTable(`
  A,account= acctg-freq= batch= M,clusters= cluster-constraint= C,constraint= contiguous
  S,core-spec= cores-per-socket= cpu-freq= delay-boot= m,distribution= x,exclude= extra=
  B,extra-node-info= get-user-env gpu-freq= gres-flags= hint= ignore-pbs L,licenses= mcs-label=
  mem-bind= network= nice k,no-kill F,nodefile= w,nodelist= ntasks-per-core= ntasks-per-socket=
  O,overcommit s,oversubscribe p,partition= power= prefer= priority= profile= q,qos= reboot
  reservation= segment= sockets-per-node= spread-job switches= thread-spec= threads-per-core=
  time-min= tmp= use-min-nodes v,verbose wait-all-nodes= wckey=`);

/** A job that went without these would do something else than was asked. */
export const UNSUPPORTED: Readonly<Record<string, string>> = {
  bb: "Copy the data to $SLURM_TMPDIR in the script.",
  bbf: "Copy the data to $SLURM_TMPDIR in the script.",
  container: "Start the container in the script.",
  deadline: "Use --time, and cancel the job if it starts too late.",
  "export-file": "Use --export.",
  gid: "Submit from a shell that has that group.",
  "gpus-per-socket": "Use --gpus.",
  input: "Redirect the input in the script.",
  "tres-per-task": "Use --gpus-per-task and --cpus-per-task.",
  uid: "Submit as that user.",
};

const SBATCH_OPTIONS: readonly OptionRule[] = [
  ...HONOURED,
  ...MEANINGLESS,
  ...Object.keys(UNSUPPORTED).map((name) => ({
    name,
    letter: name === "input" ? "i" : undefined,
    takesValue: true,
  })),
];

/** A long name may be cut short, as long as only one option begins so. */
function ruleNamed(name: string, table: readonly OptionRule[]): OptionRule {
  const begun = table.filter((rule) => name !== "" && rule.name.startsWith(name));
  const rule = begun.length === 1 ? begun[0] : begun.find((rule) => rule.name === name);
  if (rule) return rule;
  if (begun.length > 1) {
    const names = begun.map((rule) => `--${rule.name}`).join(", ");
    throw new UsageError(`The option '--${name}' is ambiguous. Use one of ${names}.`);
  }
  const alike = table.map((rule) => rule.name).filter((each) => each[0] === name[0]);
  const meant = nearest(name.slice(0, 50), alike);
  const advice = meant ? `Did you mean --${meant}?` : seeHelp("sbatch");
  throw new UsageError(`Unknown option '--${name}'. ${advice}`);
}

/** Reads options up to the first word that is none. Of an option given twice, the last counts. */
export function parseOptions(
  words: readonly string[],
  table: readonly OptionRule[] = SBATCH_OPTIONS,
): { options: SlurmOptions; rest: string[] } {
  const options: Record<string, string> = {};
  const rest = [...words];
  const take = ({ name, takesValue }: OptionRule, attached: string | undefined): void => {
    const value = attached ?? (takesValue ? rest.shift() : "");
    if (value === undefined) throw new UsageError(`--${name} needs a value`);
    options[name === "tasks-per-node" ? "ntasks-per-node" : name] = value;
  };
  while (/^-./.test(rest[0] ?? "")) {
    const word = rest.shift()!;
    if (word === "--") break;
    const long = /^--([^=]*)(?:=(.*))?$/s.exec(word);
    if (long) take(ruleNamed(long[1], table), long[2]);
    for (let at = 1; !long && at < word.length; at++) {
      const rule = table.find(({ letter }) => letter === word[at]);
      if (!rule) throw new UsageError(`Unknown option '-${word[at]}'. ${seeHelp("sbatch")}`);
      const takesRest = rule.takesValue || rule.mayTakeValue;
      take(rule, takesRest && word.slice(at + 1) || undefined);
      if (takesRest) break;
    }
  }
  return { options, rest };
}

/** `names` has the option that each variable stands for. */
export function optionsFromVariables(
  names: Readonly<Record<string, string>>,
  table: readonly OptionRule[] = SBATCH_OPTIONS,
): SlurmOptions {
  return Object.fromEntries(
    Object.entries(names).flatMap(([variable, name]) => {
      const value = Deno.env.get(variable);
      if (!value) return [];
      if (ruleNamed(name, table).takesValue) return [[name, value]];
      return /^(0|no)$/i.test(value) ? [] : [[name, /^(\d+|yes)$/i.test(value) ? "" : value]];
    }),
  );
}

export const MEMORY_OPTIONS: readonly string[] = ["mem", "mem-per-cpu", "mem-per-gpu"];

/** Ways to say the same thing, so that a later one replaces an earlier. */
const RIVALS: readonly (readonly string[])[] = [
  MEMORY_OPTIONS,
  ["gpus", "gpus-per-node", "gpus-per-task", "gres"],
  ["requeue", "no-requeue"],
];

export function overlayOptions(under: SlurmOptions, over: SlurmOptions): SlurmOptions {
  const replaced = RIVALS.filter((names) => names.some((name) => name in over)).flat();
  const kept = Object.entries(under).filter(([name]) => !replaced.includes(name));
  return { ...Object.fromEntries(kept), ...over };
}

/** The `#SBATCH` lines before the first command; undefined if there are none. */
export function scriptOptions(script: string, name: string): SlurmOptions | undefined {
  let all: SlurmOptions | undefined;
  for (const [index, line] of script.split("\n").entries()) {
    if (!/^\s*(#|$)/.test(line)) break;
    const directive = /^#SBATCH(?=[\s-]|$)(.*)/s.exec(line)?.[1];
    if (directive === undefined) continue;
    try {
      const { options, rest: [stray] } = parseOptions(
        splitWords(directive.replace(/\u00a0/g, " ")),
      );
      if (stray === "hetjob") {
        throw new UserError("a job has one part here. Submit each by itself.");
      }
      if (stray !== undefined) {
        throw new UserError(
          `'${stray}' is not an option. Quote a value that has spaces, and start a comment with #.`,
        );
      }
      all = { ...all, ...options };
    } catch (error) {
      throw new UserError(`${name}, line ${index + 1}: ${messageOf(error)}`);
    }
  }
  return all;
}
