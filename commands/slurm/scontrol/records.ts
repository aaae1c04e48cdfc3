/** scontrol's way of showing a thing: lines of `Name=value`. */

import { print } from "../../shared/terminal/output.ts";

/** A value that is undefined is left out. */
export type Shown = readonly Readonly<Record<string, string | number | undefined>>[];

export function printRecords(records: readonly Shown[], oneliner: boolean): void {
  // Only jobs can be none.
  if (records.length === 0) return print("No jobs in the system");
  print(records.flatMap((record) => {
    const lines = record.map((facts) =>
      Object.entries(facts)
        .flatMap(([name, value]) => value === undefined ? [] : `${name}=${value}`)
        .join(" ")
    ).filter(Boolean);
    return oneliner
      ? lines.join(" ")
      : [...lines.map((line, n) => n > 0 ? `   ${line}` : line), ""];
  }));
}
