import { attempt } from "./errors.ts";

export function isExecutable(path: string): boolean {
  const info = attempt(() => Deno.statSync(path));
  return info?.isFile === true && (info.mode! & 0o111) !== 0;
}

/** Where a shell would find the program. */
export function findProgram(name: string, path = Deno.env.get("PATH") ?? ""): string | undefined {
  if (name.includes("/")) return isExecutable(name) ? name : undefined;
  return path.split(":").map((folder) => `${folder || "."}/${name}`).find(isExecutable);
}
