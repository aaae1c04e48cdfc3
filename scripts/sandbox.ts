/** A throw-away home for gflow, with its own data, config, port and tmux server. */

import { mustRun } from "./run.ts";

export function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

export class Sandbox implements AsyncDisposable {
  readonly folder: string = Deno.makeTempDirSync({ prefix: "gflow-" });
  readonly env: Record<string, string> = {
    PATH: Deno.env.get("PATH") ?? "/usr/bin:/bin",
    LANG: "C.UTF-8",
    HOME: this.folder,
    TMUX_TMPDIR: this.folder,
    GFLOW_DAEMON__PORT: String(freePort()),
  };

  constructor(readonly gflow: string) {}

  /** `run("gqueue", "-a")` */
  run(...words: string[]): Promise<string> {
    return mustRun([this.gflow, ...words], { cwd: this.folder, env: this.env, clearEnv: true });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const ignore = (): string => "";
    const live = await this.run("gqueue", "-f", "JOBID").catch(ignore);
    await this.run("gcancel", ...live.match(/^\d+$/gm) ?? []).catch(ignore);
    await this.run("gflowd", "down").catch(ignore);
    await mustRun(["tmux", "kill-server"], { env: this.env, clearEnv: true }).catch(ignore);
    await Deno.remove(this.folder, { recursive: true });
  }
}
