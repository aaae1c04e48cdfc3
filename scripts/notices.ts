/** gflow's licence, and the notices of what the built file holds besides. */

import { mustRun, ROOT } from "./run.ts";

interface NpmPackage {
  readonly name: string;
  readonly version: string;
  readonly dependencies: readonly string[];
  readonly localPath: string;
}

interface Graph {
  readonly modules: readonly { readonly npmPackage?: string }[];
  readonly npmPackages: Readonly<Record<string, NpmPackage>>;
}

const ENTRY_POINTS = ["main.ts", "daemon/dashboard/page/main.tsx"];

const RUNTIME =
  `The file holds the Deno runtime, unchanged, with V8 and ICU inside it. Deno is also built
from Rust crates under open-source licences of their own, which Cargo.lock in its source lists:
https://github.com/denoland/deno/tree/v${Deno.version.deno}`;

async function packagesOf(entry: string): Promise<NpmPackage[]> {
  const graph: Graph = JSON.parse(await mustRun([Deno.execPath(), "info", "--json", entry]));
  const keys = new Set(graph.modules.flatMap(({ npmPackage }) => npmPackage ?? []));
  for (const key of keys) for (const next of graph.npmPackages[key].dependencies) keys.add(next);
  return [...keys].map((key) => graph.npmPackages[key]);
}

function noticeOf({ name, localPath }: NpmPackage): string {
  const files = Array.from(Deno.readDirSync(localPath))
    .filter((file) => file.isFile && /^(licen[sc]e|copying|notice)/i.test(file.name))
    .map((file) => file.name).sort();
  if (files.length > 0) {
    return files.map((file) => Deno.readTextFileSync(`${localPath}/${file}`)).join("\n");
  }
  const { license, author } = JSON.parse(Deno.readTextFileSync(`${localPath}/package.json`));
  if (!license) throw new Error(`${name} names no licence, so it cannot be put into the file`);
  return `Licence: ${license}. By ${
    author?.name ?? author ?? "its authors"
  }. The package has no licence file.`;
}

function section(title: string, text: string): string {
  return `==== ${title} ====\n\n${text.replaceAll("\r", "").trim()}\n`;
}

export async function notices(): Promise<string> {
  const found = (await Promise.all(ENTRY_POINTS.map(packagesOf))).flat();
  const packages = new Map(found.map((each) => [`${each.name} ${each.version}`, each]));
  const own = (name: string): string =>
    Deno.readTextFileSync(`${ROOT}/scripts/notices/${name}.txt`);
  return [
    section("gflow", Deno.readTextFileSync(`${ROOT}/LICENSE`)),
    section(`Deno ${Deno.version.deno}`, `${RUNTIME}\n\n${own("Deno")}`),
    section("V8", own("V8")),
    section("ICU", own("ICU")),
    ...[...packages.keys()].sort().map((title) => section(title, noticeOf(packages.get(title)!))),
  ].join("\n");
}
