/** What a user's login shell exports: for tmux servers, and for jobs that bring no environment. */

import { type Environment, parseEnvironment, toBinary } from "../contract/environment.ts";
import { MachineError } from "../contract/errors.ts";
import { type Account, asUser, isOwn } from "../os/accounts.ts";
import { log } from "../os/log.ts";
import { runProgram, SYSTEM_PATH } from "../os/programs.ts";
import { BASH } from "./helpers.ts";
import type { JobsUnit } from "./jobs-unit.ts";

const FRESH_MS = 5 * 60_000;
const PROFILE_TIMEOUT_MS = 5000;
/** A login gets these from PAM and not from the profile, so they are taken from the daemon. */
const PASSED_ON = /^(LANG|LC_\w+|TZ|TMUX_TMPDIR)$/;
const PASSED_ON_TO_OWN_ACCOUNT = /^XDG_(RUNTIME_DIR|CONFIG_HOME|DATA_HOME)$/;
/** The environments that stand in for those of profiles that did not run to their end. */
const withoutProfile = new WeakSet<Environment>();

export class LoginEnvironments {
  readonly #cache = new Map<number, { at: number; environment: Promise<Environment> }>();

  constructor(readonly jobsUnit?: JobsUnit) {}

  /** An old one is returned while a new one is fetched, so only the first call waits. */
  of(account: Account): Promise<Environment> {
    const cached = this.#cache.get(account.uid);
    if (cached && performance.now() - cached.at < FRESH_MS) return cached.environment;
    const fresh = { at: performance.now(), environment: logIn(account, this.jobsUnit) };
    this.#cache.set(account.uid, {
      ...fresh,
      environment: cached?.environment ?? fresh.environment,
    });
    fresh.environment.then(
      (environment) => {
        // A home directory that hangs for a while must not cost later jobs their PATH.
        if (!withoutProfile.has(environment)) this.#cache.set(account.uid, fresh);
      },
      () => cached ? this.#cache.set(account.uid, cached) : this.#cache.delete(account.uid),
    );
    return cached?.environment ?? fresh.environment;
  }
}

/** Always by bash, and without a terminal: the user's own shell may be fish, or wait for input. */
async function logIn(account: Account, jobsUnit?: JobsUnit): Promise<Environment> {
  const passedOn = Object.entries(Deno.env.toObject()).filter(([name]) =>
    PASSED_ON.test(name) || (isOwn(account) && PASSED_ON_TO_OWN_ACCOUNT.test(name))
  );
  const env = {
    ...Object.fromEntries(passedOn),
    HOME: account.home,
    USER: account.name,
    LOGNAME: account.name,
    SHELL: account.shell,
    PATH: SYSTEM_PATH,
  };
  // The profile's own output is dropped, and what it leaves running does not hold the pipe.
  const script = "exec 3>&1 >/dev/null 2>&1; . /etc/profile 3>&-; for f in ~/.bash_profile " +
    '~/.bash_login ~/.profile; do [ -r "$f" ] && { . "$f" 3>&-; break; }; done; /usr/bin/env -0 >&3';
  const profile = { argv: [BASH, "-c", `cd; ${script}`], env };
  const login = jobsUnit?.asUser(account, profile) ?? asUser(account, profile);
  const result = await runProgram(login.argv, { env: login.env, timeoutMs: PROFILE_TIMEOUT_MS });
  if (result.outcome === "not started") throw new MachineError(result.complaint);
  const environment = parseEnvironment(result.bytes);
  if (environment.size === 0) {
    log.warn(`The login profile of ${account.name} did not run to its end; going on without it`);
    const bare = new Map(Object.entries(env).map(([name, value]) => [name, toBinary(value)]));
    withoutProfile.add(bare);
    return bare;
  }
  for (const name of ["_", "SHLVL", "PWD", "OLDPWD"]) environment.delete(name);
  return environment;
}
