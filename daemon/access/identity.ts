/** Who may use the daemon, and as whom. docs/security.md has the rules in a table. */

import type { Config } from "../contract/config/schema.ts";
import type { Account, Accounts } from "../os/accounts.ts";
import { isLoopback, isOwnAddress } from "./peer.ts";
import type { Caller } from "./permissions.ts";
import { Rejection } from "./rejection.ts";

/** A browser runs as the user, so a web page must not be able to borrow the user's uid. */
function refuseForeignPages(request: Request): void {
  const host = request.headers.get("host") ?? "";
  if (!isLoopback(host.replace(/:\d+$/, ""))) {
    throw new Rejection(403, "Refused: the Host header must be localhost or a loopback address");
  }
  const origin = request.headers.get("origin");
  if (origin !== null && origin !== `http://${host}`) {
    throw new Rejection(403, "Refused: the request comes from a page of another site");
  }
}

/** Compares digests, so that the time taken says nothing about the token. */
async function isSameSecret(given: string, secret: string): Promise<boolean> {
  const digest = async (text: string): Promise<string> =>
    new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text))).toHex();
  return await digest(given) === await digest(secret);
}

export interface GateSettings {
  readonly system: boolean;
  readonly own: Account;
  readonly accounts: Accounts;
  readonly config: Config["daemon"];
  readonly token?: string;
  /** A file that holds the token, and that all users can read. */
  readonly tokenExposure?: () => string | undefined;
}

export class Gatekeeper {
  constructor(readonly settings: GateSettings) {}

  /** The caller on a Unix socket that only this uid can reach. */
  async user(uid: number): Promise<Caller> {
    const { system, own, accounts, config } = this.settings;
    if (uid === own.uid) return { name: own.name, admin: true, account: own };
    const account = await accounts.find(uid);
    if (!account) throw new Rejection(403, `Permission denied: uid ${uid} has no account here`);
    const { name } = account;
    if (!system) {
      if (config.allow_users?.includes(name)) return { name, admin: false, account: own };
      throw new Rejection(
        403,
        `Permission denied: this gflowd belongs to ${own.name}, and daemon.allow_users does not name ${name}`,
      );
    }
    const admin = config.admin_group !== undefined &&
      await accounts.isInGroup(account, config.admin_group);
    if (admin || (config.allow_users?.includes(name) ?? true)) return { name, admin, account };
    throw new Rejection(403, `Permission denied: daemon.allow_users does not name ${name}`);
  }

  /** `uid` is that of a loopback connection's other end, and `address` is where that is. */
  async overTcp(request: Request, uid: number | undefined, address: string): Promise<Caller> {
    const { system, token } = this.settings;
    const bearer = /^Bearer +(.+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
    if (bearer !== undefined && token !== undefined) {
      if (!await isSameSecret(bearer, token)) {
        throw new Rejection(401, "Refused: the token is not this daemon's daemon.token");
      }
      this.#refuseExposedToken(uid, address);
      return this.#tokenHolder();
    }
    if (uid === undefined) {
      throw new Rejection(
        401,
        "Refused: from another host, send the daemon's token. Set daemon.token, or use ssh -L.",
      );
    }
    refuseForeignPages(request);
    // A proxy that root runs would lend root's uid to everyone who can reach it.
    if (system && uid === 0) {
      return this.#onlooker("over TCP root can only look; use the commands, which take the socket");
    }
    return this.user(uid);
  }

  /** The daemon's own user and root can read the token wherever it is. */
  #refuseExposedToken(uid: number | undefined, address: string): void {
    const { own, tokenExposure } = this.settings;
    if (uid === own.uid || uid === 0 || !tokenExposure?.() || !isOwnAddress(address)) return;
    throw new Rejection(
      401,
      "Refused: all users of this machine can read the token, so it is not accepted from here. See: gflow doctor",
    );
  }

  async #tokenHolder(): Promise<Caller> {
    const { system, own, accounts, config: { token_user } } = this.settings;
    if (!system) return this.user(own.uid);
    const account = token_user === undefined ? undefined : await accounts.find(token_user);
    if (account && account.uid !== 0) return this.user(account.uid);
    return this.#onlooker(
      "the token can only look, until daemon.token_user names an account other than root",
    );
  }

  #onlooker(readOnly: string): Caller {
    const { own } = this.settings;
    return { name: own.name, admin: false, account: own, readOnly };
  }
}
