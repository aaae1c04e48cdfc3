/** Editable installs, by which Python would import the live code in spite of a snapshot. */

import { attempt } from "../../daemon/contract/errors.ts";
import { absolute, lastPart, parentOf } from "../../daemon/contract/paths.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { warn } from "../shared/terminal/output.ts";

const namesIn = (folder: string): string[] =>
  attempt(() => Array.from(Deno.readDirSync(folder), ({ name }) => name).sort()) ?? [];

/** Where uv may keep the environment of the project that the job starts in. */
function uvEnvironments(root: string): string[] {
  const name = Deno.env.get("UV_PROJECT_ENVIRONMENT") || ".venv";
  if (name.startsWith("/")) return [name];
  const found: string[] = [];
  for (let folder = Deno.cwd(); folder.length > root.length; folder = parentOf(folder)) {
    found.push(`${folder}/${name}`);
  }
  return [...found, `${root}/${name}`];
}

/** Of each Python that the job is likely to run. */
function siteFolders(root: string, program?: string, condaPrefix?: string): string[] {
  const programs = [findProgram("python"), findProgram("python3"), program]
    .flatMap((path) => path?.includes("/") ? parentOf(parentOf(absolute(path))) : []);
  const prefixes = [
    condaPrefix ?? [],
    programs,
    uvEnvironments(root),
    `${root}/.venv`,
    `${Deno.env.get("HOME")}/.local`,
  ];
  return [...new Set(prefixes.flat())].flatMap((prefix) =>
    namesIn(`${prefix}/lib`).filter((name) => name.startsWith("python"))
      .map((name) => `${prefix}/lib/${name}/site-packages`)
  );
}

/** The folders, relative to `root`, that have to be on PYTHONPATH for the frozen code to win. */
export function editableFolders(root: string, program?: string, condaPrefix?: string): string[] {
  const inTree = (path: string): string[] => {
    const real = path.startsWith("/") && attempt(() => Deno.realPathSync(path));
    return real && `${real}/`.startsWith(`${root}/`) ? [real.slice(root.length + 1) || "."] : [];
  };
  const fromFinder = (text: string): string[] => {
    const mapping = text.match(/^MAPPING\b.*/m)?.[0] ?? "";
    return [...mapping.matchAll(/'([^']+)': '([^']+)'/g)].flatMap(([, module, path]) => {
      if (lastPart(path) === module) return inTree(parentOf(path));
      if (inTree(path).length > 0) {
        warn(
          `The editable install of ${module} imports the live code in ${path}, not the snapshot`,
        );
      }
      return [];
    });
  };
  const folders = siteFolders(root, program, condaPrefix).flatMap((site) =>
    namesIn(site).flatMap((name) => {
      const isFinder = /^__editable__.*\.py$/.test(name);
      if (!isFinder && !/\.(pth|egg-link)$/.test(name)) return [];
      const text = attempt(() => Deno.readTextFileSync(`${site}/${name}`)) ?? "";
      return isFinder ? fromFinder(text) : text.split(/\r?\n/).flatMap(inTree);
    })
  );
  return [...new Set(folders)];
}
