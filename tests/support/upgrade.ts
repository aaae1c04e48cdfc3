/** A machine that runs release 1.0.0, and is then upgraded in place to the build under test. */

import assert from "node:assert/strict";
import { BIN } from "./box.ts";
import { releasedBin } from "./release.ts";

export class Upgrade {
  #gates = [];

  /** `user` submits the jobs, and `admin` installs and reloads, with `flags` for gflowd. */
  constructor(readonly box, { executor, user = box, admin = box, flags = [] } = {}) {
    Object.assign(this, { executor, user, admin, flags });
  }

  async startRelease() {
    const { box } = this;
    // `prefix` is upgraded. `old` stays, like a copy that a user keeps.
    for (const name of ["prefix", "old"]) {
      const copy = `${box.folder}/${name}`;
      Deno.mkdirSync(copy);
      const text = 'cp -al "$0" "$1" || { rm -rf "$1"; cp -a "$0" "$1"; }';
      await box.run("sh", "-c", text, await releasedBin(), `${copy}/bin`);
    }
    box.env.PATH = box.env.PATH.replace(BIN, `${box.folder}/prefix/bin`);
    await this.admin.up(...this.flags);
  }

  /** The words that run a program of the release, also after the upgrade. */
  old(program) {
    return [`${this.box.folder}/old/bin/gflow`, program];
  }

  async install() {
    await this.admin.run(`${BIN}/gflow`, "install", "--prefix", `${this.box.folder}/prefix`);
  }

  async reload() {
    const runtime = () => Deno.readLinkSync(`/proc/${this.box.daemonPid()}/exe`);
    const released = runtime();
    await this.admin.run("gflowd", "reload", ...this.flags);
    assert.notEqual(runtime(), released, "the release still runs");
  }

  /** `wait` is shell text that waits for `open()`. It is a lock, so many can wait at no cost. */
  gate() {
    const path = this.box.write(`${this.#gates.length}.gate`, "");
    const file = Deno.openSync(path);
    file.lockSync(true);
    this.#gates.push(file);
    return { wait: `flock -s ${path} true`, open: () => file.unlockSync() };
  }

  [Symbol.dispose]() {
    for (const file of this.#gates) file.close();
  }
}
