/** gflow doctor: prints each check's finding, and the fix for each problem. */

import { messageOf } from "../../daemon/contract/errors.ts";
import { printable } from "../../daemon/contract/text/text.ts";
import type { DaemonStatus, Info, WireJob } from "../../daemon/contract/wire.ts";
import { examine, type Finding } from "../../daemon/doctor.ts";
import { Client, DaemonUnreachable } from "../shared/client/client.ts";
import { type Style, styled, write } from "../shared/terminal/output.ts";
import { loadConfig } from "../shared/client/settings.ts";

const MARKS: Readonly<Record<Finding["level"], [string, Style]>> = {
  ok: ["ok     ", "green"],
  warning: ["warning", "yellow"],
  problem: ["PROBLEM", "red"],
};

export async function doctor(path: string | undefined): Promise<void> {
  const findings: Finding[] = [];
  const fault = (level: Finding["level"]) => (error: unknown): undefined => {
    findings.push({
      topic: "config",
      level,
      text: messageOf(error),
      fix: "Edit the file, then run: gflowd reload",
    });
  };
  const config = await loadConfig({ path, warn: fault("warning") }).catch(fault("problem"));
  const client = new Client(config, { timeoutMs: 10_000, quiet: true });
  const daemon = await client.get<DaemonStatus>("/status")
    .then(async (status) => ({ status, info: await client.get<Info>("/info") }))
    .catch((error) => error instanceof DaemonUnreachable ? undefined : messageOf(error));
  const running = typeof daemon === "object"
    ? await client.get<WireJob[]>("/jobs", { state: "Running" }).catch(messageOf)
    : undefined;
  findings.push(...await examine({ config, folder: client.folder, daemon, running }));

  for (const { topic, level, text, fix } of findings) {
    write(`${styled(...MARKS[level])}  ${topic.padEnd(10)} ${printable(text)}\n`);
    if (fix) write(`${" ".repeat(20)}Fix: ${printable(fix)}\n`);
  }
  if (findings.some(({ level }) => level === "problem")) Deno.exitCode = 1;
}
