/** The patterns of `--send` and `--fetch`. Bash matches them, in the job's directory. */

const MOST_PATTERNS = 100;

export function staysInside(path: string): boolean {
  return path !== "" && !/^~?\//.test(path) && !path.split("/").includes("..");
}

export function filePatternsProblem(flag: string, patterns: readonly string[]): string | undefined {
  if (patterns.length > MOST_PATTERNS) {
    return `${flag} takes at most ${MOST_PATTERNS} patterns. Name a directory, or use * in quotes.`;
  }
  const outside = patterns.find((pattern) => !staysInside(pattern));
  if (outside === undefined) return undefined;
  return `${flag} '${outside.slice(0, 80)}' is not inside the job's directory. ` +
    "Give a relative path without .., such as 'out/*.pt'.";
}
