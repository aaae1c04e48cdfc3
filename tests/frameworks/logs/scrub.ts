/** Takes this machine's paths and host name out of a log, and leaves every other byte as it is. */

import { Buffer } from "node:buffer";
import { ENVIRONMENT } from "../environment.ts";

let pythonPrefix;

const asBytes = (text) => Buffer.from(text).toString("latin1");

export async function scrubber(box) {
  pythonPrefix ??= box.run("python", "-c", "import sys; print(sys.base_prefix)");
  const paths = [
    [box.work, "/home/user/project"],
    [box.folder, "/home/user"],
    [ENVIRONMENT, "/home/user/venv"],
    [`${(await pythonPrefix).trim()}/lib/python`, "/usr/lib/python"],
  ];
  const host = new RegExp(`\\b${RegExp.escape(Deno.hostname())}\\b`, "g");
  return (log) => {
    let text = Buffer.from(log).toString("latin1");
    for (const [real, shown] of paths) text = text.replaceAll(asBytes(real), shown);
    return Buffer.from(text.replace(host, "localhost"), "latin1");
  };
}
