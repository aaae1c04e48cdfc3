/** gflowd init: writes a config file. */

import { attempt, causeOf, messageOf, UserError } from "../../daemon/contract/errors.ts";
import { isWebhookUrl } from "../../daemon/contract/notices.ts";
import {
  absolute,
  defaultConfigFile,
  parentOf,
  SYSTEM_CONFIG_FILE,
} from "../../daemon/contract/paths.ts";
import { parseGpuIndices } from "../../daemon/contract/text/id-list.ts";
import { commaList } from "../../daemon/contract/text/text.ts";
import { DEFAULT_HOST, DEFAULT_PORT } from "../../daemon/contract/wire.ts";
import { STRATEGIES } from "../../scheduler/model/machine.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { checkTimeZone, localZone } from "../shared/parse/moments.ts";
import { oneOf, wholeNumber } from "../shared/parse/values.ts";
import { note, print } from "../shared/terminal/output.ts";
import { addOverrides, asConfig, type DaemonFlags, flagsOf } from "./flags.ts";

const parsePort = wholeNumber("--port", 1, 65535);
const parseZone = (text: string): string => text === "local" ? text : checkTimeZone(text);

function parseWebhook(text: string): string | undefined {
  if (text === "none") return undefined;
  if (isWebhookUrl(text)) return text;
  throw new UserError("Give a URL that starts with https:// or http://, or none.");
}

interface InitFlags {
  readonly yes?: boolean;
  readonly force?: boolean;
  readonly advanced?: boolean;
  readonly host?: string;
  readonly port?: number;
  readonly timezone?: string;
}

export function addInit(gflowd: AnyCommand): void {
  const init = gflowd.command("init").description(
    "write a config file; gflow also works without one",
  )
    .option("--yes", "ask nothing, and take the defaults")
    .option("--force", "replace an existing file")
    .option("--advanced", "also ask about the executor, projects and a webhook")
    .option("--host <host>", `address to listen on; default ${DEFAULT_HOST}`)
    .option("--port <port>", `port to listen on; default ${DEFAULT_PORT}`, parsePort)
    .option("--timezone <zone>", "zone of reservation times, or local", parseZone)
    .action((own) => writeConfig({ ...flagsOf(gflowd), ...own }));
  addOverrides(init);
  examples(init, ["gflowd init", "gflowd init --yes --gpus 0-3 --port 59001"]);
}

async function writeConfig(flags: InitFlags & DaemonFlags): Promise<void> {
  const path = absolute(flags.config ?? (flags.system ? SYSTEM_CONFIG_FILE : defaultConfigFile()));
  if (!flags.force && attempt(() => Deno.lstatSync(path))) {
    throw new UserError(`${path} already exists. Use --force to replace it.`);
  }
  const interactive = !flags.yes && Deno.stdin.isTerminal();
  const ask = <T>(question: string, usual: string, parse: (text: string) => T): T => {
    while (true) {
      const answer = interactive ? prompt(`${question} [${usual}]:`) : "";
      if (answer === null) throw new UserError("Nothing was written.");
      try {
        return parse(answer.trim() || usual);
      } catch (error) {
        note(messageOf(error));
      }
    }
  };

  const daemon = {
    host: flags.host ?? ask("Host", DEFAULT_HOST, String),
    port: flags.port ?? ask("Port", String(DEFAULT_PORT), parsePort),
    gpus: flags.gpus ??
      ask("GPUs to use", "all", (text) => text === "all" ? undefined : parseGpuIndices(text)),
    gpu_allocation_strategy: flags.gpuAllocationStrategy ??
      ask("GPU allocation strategy", "sequential", oneOf("the strategy", STRATEGIES)),
    ...asConfig(flags).daemon,
  };
  const zone = flags.timezone ?? ask("Time zone", localZone(), parseZone);
  const advanced = flags.advanced && {
    executor: { type: ask("Executor", "tmux", oneOf("the executor", ["tmux", "process"])) },
    projects: {
      known_projects: ask(
        "Project codes, with commas",
        "any",
        (text) => text === "any" ? [] : commaList(text),
      ),
      require_project: ask("Require a project", "no", oneOf("the answer", ["yes", "no"])) === "yes",
    },
  };
  const webhook = flags.advanced
    ? ask("Webhook URL for notifications", "none", parseWebhook)
    : undefined;
  // The URL is a secret, and the config file is for all to read.
  const url_file = `${path}.webhook`;
  const notifications = webhook && {
    enabled: true,
    webhooks: [{
      url_file,
      format: ask("Its format", "json", oneOf("the format", ["json", "slack", "discord", "ntfy"])),
      events: ["job_completed", "job_failed", "job_timeout", "job_gpu_idle", "job_awaits_input"],
    }],
  };
  const { stringify } = await import("smol-toml");
  const text = stringify({
    timezone: zone === "local" ? undefined : zone,
    daemon,
    ...advanced,
    notifications,
  })
    .trimEnd();
  try {
    Deno.mkdirSync(parentOf(path), { recursive: true });
    if (webhook) {
      attempt(() => Deno.removeSync(url_file));
      Deno.writeTextFileSync(url_file, `${webhook}\n`, { mode: 0o600, createNew: true });
    }
    Deno.writeTextFileSync(path, `${text}\n`);
  } catch (error) {
    throw new UserError(`Cannot write ${path}: ${causeOf(error)}`);
  }
  print([
    `Configuration saved to: ${path}`,
    "",
    ...text.split("\n").map((line) => line && `  ${line}`),
    "",
    "Start the daemon with: gflowd up",
    "If it runs already, apply this with: gflowd reload",
  ]);
}
