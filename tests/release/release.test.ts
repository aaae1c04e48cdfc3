/** The files of `deno task release`. The one for arm64 runs a job under qemu. */

import assert from "node:assert/strict";
import { VERSION } from "../../daemon/contract/version.ts";
import { mustRun } from "../../scripts/run.ts";
import { testIfPresent } from "../support/box.ts";
import { mirror } from "../system/support/tree.ts";

const PACKAGES =
  "base-files,bash,dash,coreutils,grep,gzip,libc-bin,libgcc-s1,perl-base,sed,tar,util-linux";

const JOB = `echo root:x:0:0::/root:/bin/bash >/etc/passwd; echo root:x:0: >/etc/group
  uname -m
  /gflow install --prefix /root >/dev/null
  gflowd up --simulate-gpus 1 >/dev/null 2>&1
  gbatch --wait --parsable --gpus 1 'echo "$HOSTTYPE on GPU $CUDA_VISIBLE_DEVICES"'
  gjob log 1`;

const NEEDS = ["root", "npm", "mmdebstrap", "qemu-aarch64-static", "unshare"];

testIfPresent("the release has its checksums, and its arm64 file runs a job", NEEDS, async () => {
  const folder = Deno.makeTempDirSync({ prefix: "gflow-release-" });
  const root = `${folder}/arm64`;
  try {
    await mustRun([Deno.execPath(), "task", "release", folder]);
    const checked = await mustRun(["sha256sum", "--check", "SHA256SUMS"], { cwd: folder });
    assert.equal(checked.match(/-linux-(x86_64|aarch64): OK$/gm).length, 2);

    const flags = ["--variant=extract", "--architectures=arm64", `--include=${PACKAGES}`];
    await mustRun(["mmdebstrap", ...flags, "bookworm", root, await mirror()]);
    for (const name of ["mnt", "proc", "dev", "root"]) {
      Deno.mkdirSync(`${root}/${name}`, { recursive: true });
    }
    Deno.copyFileSync(`${folder}/gflow-${VERSION}-linux-aarch64`, `${root}/gflow`);
    const namespaces = [
      "--user",
      "--map-root-user",
      "--mount",
      "--pid",
      "--net",
      "--fork",
      "--kill-child",
    ];
    const script = `${import.meta.dirname}/arm64.sh`;
    const said = await mustRun(
      ["unshare", ...namespaces, "bash", script, root, "bash", "-ec", JOB],
      {
        signal: AbortSignal.timeout(600_000),
      },
    );
    assert.equal(said, "aarch64\n1\naarch64 on GPU 0\n");
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
});
