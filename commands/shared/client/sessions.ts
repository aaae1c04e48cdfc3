/** The user's tmux sessions, as a client sees them. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { type Info, SESSION_JOB_OPTION, type WireJob } from "../../../daemon/contract/wire.ts";
import type { Client } from "./client.ts";

export interface Session {
  readonly name: string;
  /** tmux's own, such as `$3`: a target that cannot be mistaken. */
  readonly id: string;
  readonly jobId?: number;
}

export class Sessions {
  private constructor(readonly socket: string | null, readonly all: readonly Session[]) {}

  static async list(client: Client): Promise<Sessions> {
    const { tmux_socket: socket } = await client.get<Info>("/info");
    const format = `#{session_id}:#{${SESSION_JOB_OPTION}}:#{session_name}`;
    const args = ["-u", "-S", socket ?? "", "list-sessions", "-F", format];
    const output = socket &&
      await Promise.try(() => new Deno.Command("tmux", { args }).output()).catch(() => {});
    const lines = output ? new TextDecoder().decode(output.stdout).split("\n").filter(Boolean) : [];
    return new Sessions(
      socket,
      lines.map((line) => {
        const [id, job, name] = line.split(":");
        // Rust gflow's sessions carry their job's id in the name.
        return { id, name, jobId: Number(job || /^gjob-(\d+)/.exec(name)?.[1]) || undefined };
      }),
    );
  }

  /** Never a session that merely has the job's name. */
  of(job: WireJob): Session | undefined {
    return this.all.find(({ jobId, name }) =>
      jobId === job.id && (name === job.run_name || job.state === "Running")
    );
  }

  async run(args: string[], options: Deno.CommandOptions = {}): Promise<Deno.CommandStatus> {
    if (!this.socket) throw new UserError("tmux is not installed");
    return await new Deno.Command("tmux", { ...options, args: ["-S", this.socket, ...args] })
      .spawn().status;
  }
}
