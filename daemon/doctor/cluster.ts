/** `gctl cluster check`: each step of a job's way to a cluster, as the caller and with no job. */

import type { Caller } from "../access/permissions.ts";
import { liveAgents } from "../cluster/agents.ts";
import type { Clusters } from "../cluster/clusters.ts";
import { Login, LoginRefused } from "../cluster/login.ts";
import { rsync, there } from "../cluster/rsync.ts";
import { oneLine, quote, quoteAll, Shell } from "../cluster/shell.ts";
import { needing } from "../cluster/slurm.ts";
import { resolveWorkdir, type Workdir } from "../cluster/workdir.ts";
import setup from "../cluster/setup.sh" with { type: "text" };
import type { ClusterConfig } from "../contract/config/schema.ts";
import { messageOf } from "../contract/errors.ts";
import { quoteCommand } from "../contract/text/shell-text.ts";
import type { Finding } from "../contract/wire.ts";
import { ok, problem, type Verdict, warning } from "./verdict.ts";

const RELOAD = "in gflow.toml, then run: gflowd reload";

class ClusterCheck {
  readonly findings: Finding[] = [];
  readonly #table: string;

  constructor(readonly name: string, readonly cluster: ClusterConfig, readonly shell: Shell) {
    this.#table = `clusters.${name}`;
  }

  /** Returns whether it went well. `fix` is for an error. */
  async step(
    topic: string,
    check: () => Promise<Verdict>,
    fix: (said: string) => string,
  ): Promise<boolean> {
    const verdict = await check().catch((error) =>
      problem(messageOf(error), fix(messageOf(error)))
    );
    this.findings.push({ topic, ...verdict });
    return verdict.level !== "problem";
  }

  login(): Promise<boolean> {
    const { login } = this.shell.reach;
    const logIn = async (): Promise<Verdict> => {
      try {
        const [[user, host]] = await this.shell.there('echo "gflow|$(id -un)|$(uname -n)"');
        return ok(
          `${user} on ${host}${login.agent ? `, with the ssh agent at ${login.agent}` : ""}`,
        );
      } catch (error) {
        if (error instanceof LoginRefused && login.mayTry) return logIn();
        throw error;
      }
    };
    return this.step("login", logIn, (said) => this.#loginFix(said));
  }

  #loginFix(said: string): string {
    const command = quoteCommand(
      this.cluster.command.filter((word, n, all) =>
        !/BatchMode/i.test(word) && !(word === "-o" && /BatchMode/i.test(all[n + 1] ?? ""))
      ),
    );
    if (/Host key verification/.test(said)) {
      return `Log in once by hand, and check and accept the host's key: ${command}`;
    }
    if (/Permission denied \(.*keyboard-interactive/.test(said)) {
      return "If the site asks for a second factor, set ControlMaster and ControlPersist for it in " +
        `~/.ssh/config, and log in once by hand: ${command}. Otherwise add your key with ssh-add`;
    }
    if (/Permission denied|authentication failures/.test(said)) {
      return "Add your key to this shell's agent with ssh-add, or name it with IdentityFile in " +
        "~/.ssh/config. If the cluster does not know the key yet, use ssh-copy-id";
    }
    return `Make this work without a question: ${command} true. Or change ${this.#table}.command ${RELOAD}`;
  }

  slurm(): Promise<boolean> {
    return this.step(
      "Slurm",
      async () => {
        const [[version]] = await this.shell.there(
          `${["squeue", "sbatch", "scancel"].map(needing).join("")}
        "$squeue" -h -u "$(id -u)" >/dev/null || exit
        echo "gflow|$("$sbatch" --version)"`,
        );
        return ok(`${oneLine(version)} answers`);
      },
      (said) =>
        /not on the PATH/.test(said)
          ? `Put Slurm on the PATH in ~/${this.cluster.workdir ? ".bash_profile" : ".bashrc"} there`
          : "Try squeue there. If that fails too, tell the cluster's admins",
    );
  }

  async sharedHome(): Promise<void> {
    const folder = `${this.shell.account.home}/.local/share/gflow/cluster`;
    const mark = quote(`${folder}/check-${crypto.randomUUID()}`);
    await this.step("files", async () => {
      await this.shell.here(`umask 077; mkdir -p ${quote(folder)} && : >${mark} || exit`);
      const seen = await this.shell.there(`[ ! -e ${mark} ] || echo 'gflow|seen'`)
        .finally(() => this.shell.here(`rm -f ${mark}`));
      return seen.length > 0 ? ok("it shares your home directory") : problem(
        "it does not share your home directory",
        `Have gflow copy your code: set ${this.#table}.workdir = "~/gflow" ${RELOAD}`,
      );
    }, () => `Make ${folder} writable`);
  }

  async workdir(): Promise<void> {
    let found: Workdir | undefined;
    const isWritable = await this.step("workdir", async () => {
      found = await resolveWorkdir(this.shell, this.cluster);
      const [[free]] = await this.shell.there(`umask 077
        mkdir -p ${quote(`${found.path}/jobs`)} && cd ${quote(`${found.path}/jobs`)} &&
        echo >.check.$$ && rm .check.$$ || exit
        echo "gflow|$(df -Ph . | awk 'END { print $4 }')"`);
      return ok(`${found.path} is writable, with ${free} free`);
    }, () => `Set ${this.#table}.workdir to a directory that you can write to there, ${RELOAD}`);
    if (!isWritable) return;
    await this.#transfer(found!);
    for (const [here, target] of found!.paths) await this.#path(here, target);
    if (this.cluster.setup) await this.#setup(found!);
  }

  #transfer({ path }: Workdir): Promise<boolean> {
    return this.step("transfer", async () => {
      const listing = rsync(this.cluster.command, ["--list-only", there(`${path}/jobs`)]);
      await this.shell.across(`for name in git rsync flock; do
          command -v $name >/dev/null || { echo "$name is not installed here" >&2; exit 1; }
        done
        said=$(${listing} 2>&1 >/dev/null) || { head -n 2 <<<"$said" >&2; exit 1; }`);
      return ok("rsync works");
    }, (said) => {
      if (/not installed here/.test(said)) return "Install it on this machine";
      return /shell clean|protocol version/.test(said)
        ? "Your ~/.bashrc there prints something. Let it print only in an interactive shell"
        : "Ask the cluster's admins to install rsync on the login node";
    });
  }

  #path(here: string, target: string): Promise<boolean> {
    const fix = `Copy the data there, or change ${this.#table}.paths ${RELOAD}`;
    return this.step("paths", async () => {
      const seen = await this.shell.there(`[ ! -e ${quote(target)} ] || echo 'gflow|seen'`);
      return seen.length > 0
        ? ok(`${here} is ${target} there`)
        : problem(`${target}, which stands for ${here}, is not there`, fix);
    }, () => fix);
  }

  /** Only a warning, since the login node may lack what the other nodes have. */
  #setup({ path }: Workdir): Promise<boolean> {
    const fix = `If it fails in a job too, change ${this.#table}.setup ${RELOAD}`;
    return this.step("setup", async () => {
      const [[code, said]] = await this.shell.there(`umask 077; cd ${quote(path)} || exit
        export gflow_setup=$PWD/.setup.$$
        printf '%s\\n' ${quote(this.cluster.setup!)} >"$gflow_setup" || exit
        said=$(bash -lc ${quote(setup)} 2>&1 >/dev/null)
        echo "gflow|$?|$(tr '\\n|' '  ' <<<"$said")"
        rm -f "$gflow_setup"`);
      return code === "0" ? ok("it runs on the login node") : warning(oneLine(said), fix);
    }, () => fix);
  }

  sbatch(): Promise<boolean> {
    const { partition, account, flags } = this.cluster;
    const words = [
      ...partition ? [`--partition=${partition}`] : [],
      ...account ? [`--account=${account}`] : [],
      ...flags,
    ];
    return this.step("sbatch", async () => {
      await this.shell.there(`${needing("sbatch")}cd
        "$sbatch" --test-only --time=1 ${quoteAll(words)} --wrap true || exit`);
      return ok(`it would take a job${words.length > 0 ? ` with ${words.join(" ")}` : ""}`);
    }, (said) => {
      if (/account|qos/i.test(said)) {
        return "See yours with sacctmgr show associations user=$USER there. " +
          `Set ${this.#table}.account or flags ${RELOAD}`;
      }
      return /partition/i.test(said)
        ? `See the partitions with sinfo there. Set ${this.#table}.partition ${RELOAD}`
        : `Add what the cluster asks of every job to ${this.#table}.flags ${RELOAD}`;
    });
  }
}

/** It tries at once, also while the caller's jobs wait after a refused login. */
export async function checkCluster(
  clusters: Clusters,
  name: string,
  caller: Caller,
  agent: string | undefined,
): Promise<Finding[]> {
  const cluster = clusters.configOf(name)!;
  const login = new Login();
  const reach = { prefix: cluster.command, asLogin: cluster.workdir !== undefined, login };
  const shell = new Shell(caller.account, clusters.launcher.logins, reach);
  const sockets = [agent ?? "", ...clusters.socketsFor(name, caller.name)];
  if (cluster.command.length > 0) login.choose(await liveAgents(shell, sockets));
  const check = new ClusterCheck(name, cluster, shell);
  if (!await check.login()) return check.findings;
  clusters.resume(name, caller.name, login.agent);
  const hasSlurm = await check.slurm();
  await (cluster.workdir ? check.workdir() : check.sharedHome());
  if (hasSlurm) await check.sbatch();
  return check.findings;
}
