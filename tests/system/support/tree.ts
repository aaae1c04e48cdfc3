/** The Debian tree that test machines boot. It is built once, in the user's cache directory. */

import { createHash } from "node:crypto";
import { mustRun } from "../../../scripts/run.ts";

const RELEASE = "trixie";
const PACKAGES = [
  "linux-image-cloud-amd64 initramfs-tools udev kmod e2fsprogs",
  "systemd systemd-sysv systemd-oomd dbus dbus-user-session libpam-systemd",
  "login sudo openssh-server openssh-client nfs-kernel-server nfs-common",
  "tmux python3-minimal libpython3-stdlib procps iproute2",
  "docker.io docker-cli podman crun catatonit uidmap busybox-static",
].join(" ").split(" ");
const RECIPE = ["--variant=minbase", `--include=${PACKAGES.join(",")}`, RELEASE];

const cache = Deno.env.get("XDG_CACHE_HOME") || `${Deno.env.get("HOME")}/.cache`;
const key = createHash("sha256").update(RECIPE.join(" ")).digest("hex").slice(0, 12);
const tree = `${cache}/gflow-tests/debian-${key}`;

/** Returns the tree's directory. The first call builds it, and other runs wait for that. */
export async function debianTree() {
  await Deno.mkdir(`${cache}/gflow-tests`, { recursive: true });
  using lock = await Deno.open(`${tree}.lock`, { write: true, create: true });
  await lock.lock(true);
  if (!await isBuilt()) await build();
  return tree;
}

async function isBuilt() {
  try {
    return (await Deno.stat(tree)).isDirectory;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

/** Where this machine's apt gets Debian from. */
export async function mirror() {
  const fields = ["Origin: Debian", "Label: Debian", "Identifier: Packages"];
  const found = await mustRun(["apt-get", "indextargets", "--format", "$(REPO_URI)", ...fields]);
  const [address] = found.split("\n");
  if (!address) throw new Error("apt knows no Debian mirror. On Debian, run: apt-get update");
  return address;
}

async function build() {
  console.log(`Building Debian ${RELEASE} in ${tree}. This takes a few minutes, once.`);
  const partial = `${tree}.partial`;
  await mustRun(["rm", "-rf", "--one-file-system", partial]);
  const proxies = (await mustRun(["apt-config", "dump", "Acquire::http", "Acquire::https"]))
    .split("\n").filter((line) => /::Proxy\b/i.test(line));
  // In a mount namespace of its own, so that a build that is interrupted leaves nothing mounted.
  await mustRun([
    "unshare",
    "--mount",
    "mmdebstrap",
    ...proxies.map((line) => `--aptopt=${line}`),
    ...RECIPE,
    partial,
    await mirror(),
  ]);
  await Deno.rename(partial, tree);
}
