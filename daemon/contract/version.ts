import { COMMIT } from "./commit.ts";

export const VERSION = "1.1.0";

/** Two builds of one version differ in their commit. Release 1.0.0 names none. */
export function describeBuild(version: string, commit: string | null | undefined): string {
  return commit ? `${version} (${commit})` : version;
}

export const THIS_BUILD: string = describeBuild(VERSION, COMMIT);
