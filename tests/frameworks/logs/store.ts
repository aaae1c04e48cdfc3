/** Adds one log and its right answer to a directory, in place of any of the same name. */

import { existsSync } from "node:fs";
import { dirname } from "node:path";

const HEADER = ["file", "exit", "right cause", "must say", "must not say"].join("\t");

function saveLog(path, log) {
  Deno.mkdirSync(dirname(path), { recursive: true });
  Deno.writeFileSync(path, log);
}

export function saveProgress(directory, { name, hasTotal }, log, moments) {
  const file = `progress/${name}.log`;
  saveLog(`${directory}/${file}`, log);
  const index = `${directory}/progress.json`;
  const answers = existsSync(index) ? JSON.parse(Deno.readTextFileSync(index)) : {};
  answers[file] = { has_total: hasTotal, moments };
  const lines = Object.keys(answers).sort().map((key) =>
    `"${key}": ${JSON.stringify(answers[key])}`
  );
  Deno.writeTextFileSync(index, `{\n${lines.join(",\n")}\n}\n`);
}

export function saveFailure(directory, { name, cause, say, notSay }, log, exit) {
  const file = `failures/${name}.log`;
  saveLog(`${directory}/${file}`, log);
  const index = `${directory}/causes.tsv`;
  const earlier = existsSync(index) ? Deno.readTextFileSync(index).split("\n").slice(1, -1) : [];
  const rows = earlier.filter((row) => !row.startsWith(`${file}\t`));
  rows.push([file, exit, cause, say.source, notSay?.source ?? ""].join("\t"));
  Deno.writeTextFileSync(index, `${[HEADER, ...rows.sort()].join("\n")}\n`);
}
