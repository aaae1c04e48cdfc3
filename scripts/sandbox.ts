/** A throw-away home for gflow, with its own data, config, port and tmux server. */

import { attempt } from "../daemon/contract/errors.ts";
import { mustRun } from "./run.ts";

/** Below the ports of outgoing connections and those that gflow gives to jobs. */
const [FIRST_PORT, PORTS] = [10_000, 10_000];

/** A free port. Its neighbour is held open, so that no other sandbox picks it while it is unused. */
function reservePort(): { port: number; claim: Deno.Listener } {
  while (true) {
    const port = FIRST_PORT + 2 * Math.floor(Math.random() * PORTS / 2);
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return { port, claim: Deno.listen({ hostname: "127.0.0.1", port: port + 1 }) };
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
}

export class Sandbox implements AsyncDisposable {
  readonly folder: string = Deno.makeTempDirSync({ prefix: "gflow-" });
  readonly #reserved = reservePort();
  readonly port: number = this.#reserved.port;
  readonly env: Record<string, string> = {
    PATH: Deno.env.get("PATH") ?? "/usr/bin:/bin",
    LANG: "C.UTF-8",
    HOME: this.folder,
    TMUX_TMPDIR: this.folder,
    // Nothing in here may reach the machine's own container engines.
    DOCKER_HOST: `unix://${this.folder}/docker.sock`,
    CONTAINER_HOST: `unix://${this.folder}/podman.sock`,
    GFLOW_DAEMON__PORT: String(this.port),
  };

  constructor(readonly gflow: string) {}

  /** `run("gqueue", "-a")` */
  run(...words: string[]): Promise<string> {
    return mustRun([this.gflow, ...words], { cwd: this.folder, env: this.env, clearEnv: true });
  }

  /** The daemon, tmux server and jobs that run in this sandbox, known by their home or their paths. */
  processes(): number[] {
    const pids = Array.from(Deno.readDirSync("/proc"), ({ name }) => Number(name)).filter((pid) =>
      pid > 0
    );
    const mentions = (pid: number, file: string, text: string): boolean =>
      attempt(() => Deno.readTextFileSync(`/proc/${pid}/${file}`).includes(text)) ?? false;
    return pids.filter((pid) =>
      mentions(pid, "environ", `TMUX_TMPDIR=${this.folder}\0`) ||
      mentions(pid, "cmdline", `${this.folder}/`)
    );
  }

  /** Those of its running Slurm jobs, which nobody is left to remove once all here is killed. */
  #scratchDirectories(): string[] {
    return this.processes().flatMap((pid) => {
      const variables = attempt(() => Deno.readTextFileSync(`/proc/${pid}/environ`))?.split("\0");
      if (!variables?.includes(`TMUX_TMPDIR=${this.folder}`)) return [];
      return variables.flatMap((each) =>
        /^SLURM_TMPDIR=(\/tmp\/gflow-\d+-\w+\.\w+)$/.exec(each)?.[1] ?? []
      );
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const scratch = this.#scratchDirectories();
    for (let pids; (pids = this.processes()).length > 0;) {
      for (const pid of pids) attempt(() => Deno.kill(pid, "SIGKILL"));
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
    for (const path of scratch) attempt(() => Deno.removeSync(path, { recursive: true }));
    this.#reserved.claim.close();
    await Deno.remove(this.folder, { recursive: true });
  }
}
