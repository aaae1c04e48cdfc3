/** The systemd unit: its text, and running the daemon through it. */

import { ABSENT, attempt, unless, UserError } from "../../daemon/contract/errors.ts";
import { parentOf, xdgFolder } from "../../daemon/contract/paths.ts";
import { DAEMON_UNIT as NAME, hasSystemd } from "../../daemon/contract/units.ts";

/** Tells our unit from Rust gflow's, which has the same name. */
const FLAGS_VARIABLE = "GFLOWD_FLAGS";

/** What decides where a personal daemon finds its programs, config, data and tmux server. */
const CARRIED =
  /^(PATH|LANG|TMUX_TMPDIR|XDG_(CONFIG|DATA|CACHE)_HOME|GFLOW_(?!JOB_|ARRAY_|PARAM_|MASTER_|.*TOKEN$).*)$/;

/** A word as systemd reads it back unchanged. */
function quoted(word: string): string {
  return `"${word.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n").replaceAll("%", "%%")}"`;
}

export function unitText(
  system: boolean,
  command: readonly string[],
  environment: Record<string, string>,
): string {
  const variables = Object.entries(environment).filter(([name]) =>
    CARRIED.test(name) && !(system && /^(PATH|XDG_)/.test(name))
  );
  const words = command.map((word, n) => quoted(n === 0 ? word : word.replaceAll("$", "$$$$")));
  return [
    "# Written by gflowd service install.",
    "[Unit]",
    "Description=gflow job scheduler",
    ...system ? ["After=network.target nss-user-lookup.target remote-fs.target"] : [],
    "",
    "[Service]",
    "Type=notify",
    `ExecStart=${words.join(" ")} $${FLAGS_VARIABLE}`,
    "# The flags of the last gflowd up or restart, until the next boot.",
    "EnvironmentFile=-%t/gflowd.flags",
    ...variables.map((entry) => `Environment=${quoted(entry.join("="))}`),
    "SyslogIdentifier=gflowd",
    "Restart=on-failure",
    "RestartSec=1",
    "# For jobs that have no cgroup of their own, and so run here. They survive the daemon, one that",
    "# runs out of memory takes no other with it, and they may start as many threads as they like.",
    "KillMode=process",
    "OOMPolicy=continue",
    "TasksMax=infinity",
    ...system ? ["LimitMEMLOCK=infinity"] : [],
    "",
    "[Install]",
    `WantedBy=${system ? "multi-user" : "default"}.target`,
    "",
  ].join("\n");
}

export const exists = (path: string): boolean =>
  unless(ABSENT, () => Deno.statSync(path)) !== undefined;

export class Unit {
  readonly path: string;

  constructor(readonly system: boolean) {
    this.path = `${
      system ? "/etc/systemd/system" : `${xdgFolder("XDG_CONFIG_HOME", ".config")}/systemd/user`
    }/${NAME}`;
  }

  /** The unit, if it is installed and there is a systemd to run it. */
  static installed(system: boolean): Unit | undefined {
    const unit = new Unit(system);
    const isOurs = attempt(() => Deno.readTextFileSync(unit.path).includes(FLAGS_VARIABLE));
    return isOurs && hasSystemd() ? unit : undefined;
  }

  /** How the installed unit starts the daemon. Each part is in a unit file's own quoting. */
  invocation(): { program: string; flags: string; settings: string[] } | undefined {
    const text = Deno.readTextFileSync(this.path);
    const match = /^ExecStart=(.+?) "gflowd" "--inherited-gpus" (.*)$/m.exec(text);
    const settings = text.match(/^Environment(File)?=.*$/gm) ?? [];
    return match ? { program: match[1], flags: match[2], settings } : undefined;
  }

  get journalCommand(): string {
    return `journalctl ${this.system ? "" : "--user "}-u gflowd`;
  }

  async systemctl(...args: string[]): Promise<string> {
    const all = [this.system ? "--system" : "--user", "--no-ask-password", ...args];
    const { success, stdout, stderr } = await new Deno.Command("systemctl", { args: all }).output();
    const [text, complaint] = [stdout, stderr].map((bytes) =>
      new TextDecoder().decode(bytes).trim()
    );
    if (!success) {
      throw new UserError(
        `systemctl ${all[0]} ${args.join(" ")} failed: ${complaint.split("\n")[0]}`,
      );
    }
    return text;
  }

  property(name: string): Promise<string> {
    return this.systemctl("show", "--value", `--property=${name}`, NAME);
  }

  /** `once` are flags for this start alone, and not for one after a crash. */
  async start(flags: readonly string[], once: readonly string[]): Promise<void> {
    this.#setFlags([...flags, ...once]);
    await this.systemctl("reset-failed", NAME).catch(() => {});
    try {
      await this.systemctl("start", NAME);
    } catch (error) {
      const why = await this.property("StatusText");
      await this.stop();
      throw why
        ? new UserError(why)
        : new UserError(`${(error as Error).message} See: ${this.journalCommand}`);
    } finally {
      this.#setFlags(flags);
    }
  }

  async stop(): Promise<void> {
    await this.systemctl("stop", NAME);
  }

  async install(text: string): Promise<void> {
    Deno.mkdirSync(parentOf(this.path), { recursive: true });
    Deno.writeTextFileSync(this.path, text, { mode: 0o644 });
    await this.systemctl("daemon-reload");
    await this.systemctl("enable", NAME);
  }

  async uninstall(): Promise<void> {
    await this.systemctl("disable", "--now", NAME);
    Deno.removeSync(this.path);
    unless(ABSENT, () => Deno.removeSync(this.#flagsFile));
    await this.systemctl("daemon-reload");
  }

  get #flagsFile(): string {
    const folder = this.system
      ? "/run"
      : Deno.env.get("XDG_RUNTIME_DIR") ?? `/run/user/${Deno.uid()}`;
    return `${folder}/gflowd.flags`;
  }

  #setFlags(flags: readonly string[]): void {
    // systemd unquotes the value once when it reads the file, and once more when it splits it.
    const escaped = (text: string): string => `"${text.replace(/["\\]/g, "\\$&")}"`;
    Deno.writeTextFileSync(
      this.#flagsFile,
      `${FLAGS_VARIABLE}=${escaped(flags.map(escaped).join(" "))}\n`,
    );
  }
}
