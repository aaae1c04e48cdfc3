/**
 * Device nodes, /proc files and a libcuda for four stand-in GPUs. No driver is behind the nodes, so
 * opening one fails either way, but with EPERM only where a cgroup denies it.
 */

import { gpuRow } from "./fake-gpus.ts";

/** By index. */
export const MINORS = [2, 3, 0, 1];
/** A GPU that nvidia-smi does not show. */
export const UNLISTED_MINOR = 9;

export const uuidOf = (index) => `GPU-${String(index + 1).repeat(8)}-aaaa-bbbb-cccc-0123456789ab`;
export const ROWS = MINORS.map((_, index) =>
  gpuRow(index, { uuid: uuidOf(index), busId: `00000000:${index}A:00.0` })
);
export const informationOf = (index) => `/proc/driver/nvidia/gpus/0000:${index}a:00.0/information`;

/** Shell text for root, in a mount namespace with a /dev of its own. */
export const MAKE_NODES = [
  "mount -t tmpfs -o mode=755 none /proc/driver",
  ...MINORS.map((minor, index) =>
    `printf 'Model: \\t\\t Test\\nDevice Minor: \\t ${minor}\\n' |
      install -D -m 644 /dev/stdin ${informationOf(index)}`
  ),
  ...[...MINORS, UNLISTED_MINOR].map((minor) => `mknod -m 666 /dev/nvidia${minor} c 195 ${minor}`),
  "mknod -m 666 /dev/nvidiactl c 195 255",
].join("\n");

/** A script that prints the nodes which it is not denied, such as `0 2 ctl`. */
export const OPENS = `#!/bin/bash
for node in /dev/nvidia*; do
  [[ $(LC_ALL=C head -c0 "$node" 2>&1) == *'not permitted'* ]] || open+=("\${node#/dev/nvidia}")
done
echo "\${open[*]}"
`;
export const ALL_NODES = "0 1 2 3 9 ctl";

/** Gives a lab the GPUs, and its commands `opens`. */
export async function addGpus({ box, root }) {
  box.gpus.setRows(ROWS);
  box.write(`${box.tools}/opens`, OPENS, 0o755);
  await root.sh(`mkdir ${box.folder}/dev; cd ${box.folder}/dev
    mount -t tmpfs -o mode=755 none .; cd "$PWD"
    cp -a /dev/{null,zero,full,random,urandom,tty,ptmx,fd,stdin,stdout,stderr} .
    for each in pts shm; do mkdir $each; mount --bind /dev/$each $each; done
    mount --no-mtab --move "$PWD" /dev
    ${MAKE_NODES}`);
}

/** Builds the mock into a directory of the box's, and returns the variables that make it load. */
export async function buildLibcuda(box, { usesNodes = false } = {}) {
  const source = new URL("libcuda.c", import.meta.url).pathname;
  const flags = usesNodes ? ["-DUSES_NODES"] : [];
  await box.run("cc", "-shared", "-fPIC", ...flags, "-o", `${box.tools}/libcuda.so.1`, source);
  const gpus = MINORS.map((minor, index) => `${minor}:${uuidOf(index)}`).join(" ");
  return { LD_LIBRARY_PATH: box.tools, MOCK_GPUS: gpus };
}
