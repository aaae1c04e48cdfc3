/** Prints what a check has found. */

import { printable } from "../../../daemon/contract/text/text.ts";
import type { Finding } from "../../../daemon/contract/wire.ts";
import { type Style, styled, write } from "./output.ts";

const MARKS: Readonly<Record<Finding["level"], [string, Style]>> = {
  ok: ["ok     ", "green"],
  warning: ["warning", "yellow"],
  problem: ["PROBLEM", "red"],
};

/** A problem also sets the exit code. */
export function printFindings(findings: readonly Finding[]): void {
  for (const { topic, level, text, fix } of findings) {
    write(`${styled(...MARKS[level])}  ${printable(topic).padEnd(10)} ${printable(text)}\n`);
    if (fix) write(`${" ".repeat(20)}Fix: ${printable(fix)}\n`);
  }
  if (findings.some(({ level }) => level === "problem")) Deno.exitCode = 1;
}
