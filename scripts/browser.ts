/** The machine's Chromium, kept from making requests of its own. */

import { type Browser, chromium } from "playwright-core";
import { findProgram } from "../daemon/contract/search-path.ts";

export function launchChromium(): Promise<Browser> {
  const executablePath = findProgram("chromium");
  if (!executablePath) throw new Error("There is no chromium on PATH. Install it first.");
  const args = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
  ];
  return chromium.launch({ executablePath, args });
}
