/**
 * A machine with real accounts and a system daemon. It has a mount namespace of its own, in which
 * /etc is an overlay and /run and /var/lib are empty, so nothing of the real machine is changed.
 */

import assert from "node:assert/strict";
import { stringify } from "smol-toml";
import { test } from "./box.ts";
import { eventually } from "./wait.ts";

export const USERS = ["ann", "bob", "ada"];

export class Lab {
  /** ann is also in `data`, and ada in `admins`. */
  static async create(box) {
    Deno.chmodSync(box.folder, 0o1777);
    Deno.chmodSync(box.work, 0o777);
    for (const name of ["apps", "calls"]) Deno.chmodSync(`${box.tools}/${name}`, 0o666);
    const setUp =
      `set -e; cd ${box.folder}; mkdir layers home; mount -t tmpfs none layers; mkdir layers/{upper,work}
      mount -t overlay none -o lowerdir=/etc,upperdir=layers/upper,workdir=layers/work /etc
      for folder in /run /var/lib /var/log; do mount -t tmpfs -o mode=755 none $folder; done
      # The overlay shows the locks of whoever edits the real accounts just now.
      rm -f /etc/{passwd,shadow,group,gshadow,subuid,subgid}.lock
      groupadd data; groupadd admins
      add() { useradd -l -m -s /bin/bash -d ${box.folder}/home/$1 "\${@:2}" $1; chmod 700 home/$1; }
      add ann -G data; add bob; add ada -G admins
      mkdir -p /etc/gflow; echo > ready; exec sleep infinity`;
    const keeper = box.spawn(["unshare", "--mount", "--propagation=private", "bash", "-c", setUp]);
    let failure;
    keeper.output().then(({ stderr }) => failure = new TextDecoder().decode(stderr));
    await eventually(
      "the accounts",
      () => assert.equal(failure, undefined) ?? box.read(`${box.folder}/ready`),
    );
    return new Lab(box, keeper.pid);
  }

  constructor(readonly box, readonly pid) {}

  /** How the test reaches a path of the lab's. */
  path(path) {
    return `/proc/${this.pid}/root${path}`;
  }

  home(user) {
    return user === "root" ? this.box.folder : `${this.box.folder}/home/${user}`;
  }

  configure(config) {
    Deno.writeTextFileSync(this.path("/etc/gflow/gflow.toml"), stringify(config));
  }

  /** The box, with each command run in the lab as that user, who has set nothing up. */
  as(user) {
    const { box, pid } = this;
    const enter = ["nsenter", `--target=${pid}`, "--mount", `--wd=${box.work}`];
    const become = user === "root"
      ? []
      : ["setpriv", `--reuid=${user}`, `--regid=${user}`, "--init-groups"];
    const env = {
      HOME: this.home(user),
      ...(user !== "root" && { GFLOW_DAEMON__PORT: undefined }),
    };
    return Object.assign(Object.create(box), {
      spawn: (words, options = {}) =>
        box.spawn([...enter, ...become, ...words], { ...options, env: { ...env, ...options.env } }),
    });
  }

  /** The status of a request by that user, over their socket or, with `tcp`, over loopback. */
  async statuses(user, requests, { tcp = false, headers = [] } = {}) {
    const uid = (await this.as(user).run("id", "-u")).trim();
    const via = tcp ? [] : ["--unix-socket", `/run/gflow/${uid}.sock`];
    const words = requests.flatMap(([method, path, body]) => [
      ...[
        "--next",
        "-s",
        "--noproxy",
        "*",
        "-o",
        "/dev/null",
        "-w",
        "%{http_code}\n",
        ...path === "/events" ? ["--head"] : ["-X", method],
        ...via,
      ],
      ...["content-type: application/json", ...headers].flatMap((header) => ["-H", header]),
      ...body ? ["-d", JSON.stringify(body)] : [],
      `http://127.0.0.1:${this.box.port}${path}`,
    ]);
    return (await this.as(user).run("curl", ...words.slice(1))).trim().split("\n").map(Number);
  }
}

/** A test with a lab whose system daemon is up, unless `up: false`. `config` is the system's. */
export function labTest(name, { config = {}, executor, up = true, needs = [], ...options }, body) {
  const all = ["root", "unshare", "nsenter", "setpriv", "useradd", "curl", "tmux", ...needs];
  test(name, { ...options, up: false, needs: all }, async (box) => {
    const lab = await Lab.create(box);
    lab.configure({
      ...config,
      daemon: { admin_group: "admins", ...config.daemon },
      ...(executor && { executor: { type: executor } }),
    });
    box.data = lab.path(config.daemon?.data_dir ?? "/var/lib/gflow");
    if (up) await lab.as("root").up("--system");
    await body({
      lab,
      box,
      ...Object.fromEntries(["root", ...USERS].map((user) => [user, lab.as(user)])),
    });
  });
}
