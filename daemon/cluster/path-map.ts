/** Turns the paths of this machine into a cluster's, wherever a job's text has them. */

import type { JobSpec, Payload } from "../../scheduler/model/spec.ts";
import { binaryOf, bytesOf, toBinary } from "../contract/environment.ts";

export type PathPair = readonly [here: string, there: string];

/** What may be part of a file's name, so that `/data` is found neither in `/my/data` nor `/data2`. */
const NAME = String.raw`\w.+@\-\u0080-\uffff`;

function replacer(pairs: readonly PathPair[]): (text: string) => string {
  const there = new Map(pairs);
  const longestFirst = [...there.keys()].sort((a, b) => b.length - a.length);
  const any = longestFirst.map((path) => RegExp.escape(path)).join("|");
  const pattern = new RegExp(`(?<![${NAME}/~})])(?:${any})(?![${NAME}])`, "g");
  return (text) => text.replace(pattern, (path) => there.get(path) ?? path);
}

export class PathMap {
  readonly text: (text: string) => string;
  readonly binary: (binary: string) => string;

  constructor(readonly pairs: readonly PathPair[]) {
    this.text = replacer(pairs);
    this.binary = replacer(pairs.map(([here, there]) => [toBinary(here), toBinary(there)]));
  }

  bytes(bytes: Uint8Array): Uint8Array {
    // A script can have an archive at its end.
    return bytes.includes(0) ? bytes : bytesOf(this.binary(binaryOf(bytes)));
  }

  spec(spec: JobSpec): JobSpec {
    const { payload, parameters, variables, batch } = spec;
    const file = (path: string | undefined): string | undefined => path && this.text(path);
    return {
      ...spec,
      payload: this.#payload(payload),
      parameters: parameters && this.#values(parameters),
      variables: variables && this.#values(variables),
      batch: batch &&
        {
          ...batch,
          script: file(batch.script),
          output: file(batch.output),
          error: file(batch.error),
        },
    };
  }

  #payload(payload: Payload): Payload {
    if (payload.kind === "shell") return { ...payload, text: this.text(payload.text) };
    if (payload.kind === "argv") return { ...payload, words: payload.words.map(this.text) };
    const args = payload.args.map(this.text);
    if (payload.kind === "stored") return { ...payload, args };
    return { ...payload, args, path: this.text(payload.path) };
  }

  #values<Value extends string | null>(
    all: Readonly<Record<string, Value>>,
  ): Record<string, Value> {
    const mapped = Object.entries(all).map(([name, value]) => [name, value && this.text(value)]);
    return Object.fromEntries(mapped);
  }
}
