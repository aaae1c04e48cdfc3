/**
 * A container engine that a job has used. It is asked through the job's own client, under the job's
 * account, so whatever the job writes in its record, gflow does only what its owner could do.
 *
 * shell/container.sh appends the records to `ID.containers`, each ended by NUL. Their fields are
 * parted by US: a directory, a `word=` for the client and each of its options, and `variable=`s.
 */

import { ABSENT, causeOf, unless } from "../../contract/errors.ts";
import { lastPart } from "../../contract/paths.ts";
import { type Program, type ProgramResult, runProgram } from "../../os/programs.ts";

const MOST_RECORD_BYTES = 2 ** 18;
const TIMEOUT_MS = 20_000;
const OVER = /^(exited|dead|stopped|removing)/i;
const NOT_STARTED = /^(created|configured|initialized)/i;

/** Makes a program run under the job's account. Throws if that cannot be done. */
export type AsOwner = (program: Program) => Program;

export interface Container {
  readonly engine: Engine;
  readonly id: string;
  readonly name: string;
  readonly hasStarted: boolean;
}

export class Engine {
  readonly #directory: string;
  readonly #words: string[];
  readonly #variables: Record<string, string>;

  constructor(record: string, readonly asOwner: AsOwner) {
    const [directory, ...fields] = record.split("\x1f");
    const all = (kind: string): string[] =>
      fields.filter((field) => field.startsWith(kind)).map((field) => field.slice(kind.length));
    this.#directory = directory;
    this.#words = all("word=");
    this.#variables = Object.fromEntries(all("variable=").map((text) => text.split(/=(.*)/s)));
  }

  get name(): string {
    return lastPart(this.#words[0] ?? "");
  }

  async run(...words: string[]): Promise<Pick<ProgramResult, "ok" | "text" | "complaint">> {
    const enter = ["/bin/sh", "-c", 'cd -- "$0" || cd /; exec "$@"', this.#directory];
    const argv = [...enter, ...this.#words, ...words];
    try {
      const program = this.asOwner({ argv, env: this.#variables });
      return await runProgram(program.argv, { env: program.env, timeoutMs: TIMEOUT_MS });
    } catch (error) {
      return { ok: false, text: "", complaint: causeOf(error) };
    }
  }

  /** The job's containers that have not exited, or else why the engine cannot tell. */
  async list(marker: number): Promise<Container[] | string> {
    const filter = `--filter=label=gflow.job=${marker}`;
    const format = "--format={{.ID}} {{.Names}} {{.State}}";
    const { ok, text, complaint } = await this.run("ps", "--all", filter, format);
    if (!ok) return complaint;
    return [...text.matchAll(/^([0-9a-f]{12,64}) (\S+) (.*)$/gm)]
      .filter(([, , , state]) => !OVER.test(state))
      .map(([, id, name, state]) => ({
        engine: this,
        id,
        name,
        hasStarted: !NOT_STARTED.test(state),
      }));
  }
}

/** None for a job that has started no container. */
export function recordedEngines(path: string, asOwner: AsOwner): Engine[] {
  using file = unless(ABSENT, () => Deno.openSync(path));
  // The job's owner can make the file as large as they like.
  const bytes = new Uint8Array(Math.min(file?.statSync().size ?? 0, MOST_RECORD_BYTES));
  if (bytes.length === 0) return [];
  const text = new TextDecoder().decode(bytes.subarray(0, file!.readSync(bytes) ?? 0));
  return [...new Set(text.split("\0").slice(0, -1))].map((record) => new Engine(record, asOwner));
}
