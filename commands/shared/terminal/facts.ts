/** Lines of `  Key=value`, the form in which gflow shows the details of a thing. */

export type Facts = Readonly<Record<string, string | number | null | undefined>>;

/** Facts without a value are left out. */
export function factLines(facts: Facts): string[] {
  return Object.entries(facts)
    .filter(([, value]) => value !== null && value !== undefined)
    .map(([key, value]) => `  ${key}=${value}`);
}
