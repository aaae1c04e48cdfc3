/**
 * Real Docker and Podman in a test machine. Only NVIDIA's part is faked: a GPU is a file in the
 * container's /gpus, which a CDI spec, a hook or a runtime of ours puts there.
 */

const UUIDS = [0, 1, 2, 3].map((index) => `GPU-fake-${index}`);

/** Docker runs it for --gpus. Like NVIDIA's, it goes by the last NVIDIA_VISIBLE_DEVICES. */
const HOOK = `#!/usr/bin/python3
import json, os, sys
bundle = json.load(sys.stdin)["bundle"]
config = json.load(open(bundle + "/config.json"))
asked = dict(each.split("=", 1) for each in config["process"]["env"]).get("NVIDIA_VISIBLE_DEVICES", "")
for index, uuid in enumerate(${JSON.stringify(UUIDS)}):
    if {"all", str(index), uuid} & set(asked.split(",")):
        open(os.path.join(bundle, config["root"]["path"], "gpus", uuid), "w")
`;

/** crun without a keyring or a device program, which the test machine may not have. */
const RUNTIME = `#!/usr/bin/python3
import json, os, subprocess, sys, time
words = sys.argv[1:]
# As on a busy disk: the container runs, and Docker still lists it as created.
if "start" in words and os.path.exists("/opt/work/late-start"):
    code = subprocess.call(["/usr/bin/crun"] + words)
    time.sleep(4)
    sys.exit(code)
if "create" in words:
    words.insert(words.index("create") + 1, "--no-new-keyring")
    path = words[words.index("--bundle") + 1] + "/config.json"
    config = json.load(open(path))
    del config["linux"]["resources"]
    if "nvidia" in sys.argv[0]:
        hooks = config.setdefault("hooks", {}).setdefault("prestart", [])
        hooks.append({"path": "/usr/bin/nvidia-container-runtime-hook"})
    with open(path, "w") as file:
        json.dump(config, file)
os.execv("/usr/bin/crun", ["crun"] + words)
`;

function cdiDevice(name, uuids) {
  const mount = (uuid) => ({
    hostPath: "/etc/hostname",
    containerPath: `/gpus/${uuid}`,
    options: ["bind"],
  });
  return { name, containerEdits: { mounts: uuids.map(mount) } };
}

const CDI = {
  cdiVersion: "0.5.0",
  kind: "nvidia.com/gpu",
  devices: [
    cdiDevice("all", UUIDS),
    ...UUIDS.flatMap((uuid, index) => [cdiDevice(uuid, [uuid]), cdiDevice(`${index}`, [uuid])]),
  ],
};

const DOCKER = {
  "storage-driver": "vfs",
  bridge: "none",
  iptables: false,
  ip6tables: false,
  features: { cdi: true },
  "default-runtime": "plain",
  runtimes: {
    plain: { path: "/opt/runtime" },
    nvidia: { path: "/usr/bin/nvidia-container-runtime" },
  },
};

const PODMAN = `[containers]
netns = "host"
keyring = false
pids_limit = 0
default_sysctls = []
`;

const STORAGE = `[storage]
driver = "vfs"
runroot = "/run/containers/storage"
graphroot = "/var/lib/containers/storage"
`;

/** Alice may use Docker and rootless Podman. The image is called `tiny`. */
export async function setUpEngines(machine) {
  await machine.put("/usr/bin/nvidia-container-runtime-hook", HOOK, { mode: "755" });
  await machine.put("/usr/bin/nvidia-container-runtime", RUNTIME, { mode: "755" });
  await machine.put("/opt/runtime", RUNTIME, { mode: "755" });
  await machine.put("/etc/cdi/nvidia.json", JSON.stringify(CDI));
  await machine.put("/etc/docker/daemon.json", JSON.stringify(DOCKER));
  await machine.put("/etc/containers/containers.conf", PODMAN);
  await machine.put("/etc/containers/storage.conf", STORAGE);
  await machine.run(`set -e
    # The kernel mounts a new proc or sysfs for a user only where one is wholly in view.
    mkdir /run/whole-proc /run/whole-sys
    mount -t proc proc /run/whole-proc; mount -t sysfs sysfs /run/whole-sys
    mkdir -p /opt/tiny/bin /opt/tiny/gpus; cp /usr/bin/busybox /opt/tiny/bin
    chroot /opt/tiny /bin/busybox --install -s /bin; tar -C /opt/tiny -cf /opt/tiny.tar .
    usermod -aG docker alice; loginctl enable-linger alice; systemctl start docker`);
  // As CUDA's images do.
  const load = "import -c 'ENV NVIDIA_VISIBLE_DEVICES=all' -c 'ENV PATH=/bin' /opt/tiny.tar tiny";
  await machine.ssh("alice", `docker ${load}; podman ${load}`);
}
