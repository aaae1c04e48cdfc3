/** The one thing that the tests fake: the GPUs, through a stand-in `nvidia-smi` on PATH. */

export function gpuRow(index, overrides = {}) {
  return Object.values({
    index,
    uuid: `GPU-fake-${index}`,
    name: "NVIDIA Test GPU",
    busId: `00000000:${(index + 1).toString(16).toUpperCase().padStart(2, "0")}:00.0`,
    totalMb: 24576,
    usedMb: 0,
    utilization: 0,
    temperature: 30,
    power: "20.00",
    computeMode: "Default",
    mig: "[N/A]",
    ...overrides,
  }).join(", ");
}

/** The columns of a recent driver, to add to a row. */
export function health(overrides = {}) {
  return {
    freeMb: 24576,
    persistence: "Enabled",
    recovery: "None",
    remapPending: "No",
    remapFailure: "No",
    retirePending: "[N/A]",
    fabric: "N/A",
    ...overrides,
  };
}

const tags = (fields) =>
  Object.entries(fields).map(([name, text]) => `<${name}>${text}</${name}>\n`).join("");

function reportOf(index, { slices = [], processes = [] }) {
  const devices = slices.map(({ instance: [gi, ci], totalMb }, device) =>
    tags({
      mig_device: tags({
        index: device,
        gpu_instance_id: gi,
        compute_instance_id: ci,
        fb_memory_usage: tags({ total: `${totalMb} MiB`, used: "12 MiB" }),
      }),
    })
  );
  const infos = processes.map(({ instance: [gi, ci] = ["N/A", "N/A"], pid, type = "C" }) =>
    tags({
      process_info: tags({
        gpu_instance_id: gi,
        compute_instance_id: ci,
        pid,
        type,
        process_name: "a <b",
      }),
    })
  );
  const gpu = tags({
    uuid: `GPU-fake-${index}`,
    mig_devices: devices.join(""),
    processes: infos.join(""),
  });
  return tags({ gpu });
}

export class FakeGpus {
  /** `folder` must be on the daemon's PATH. It also gets `use-gpu`, for jobs. */
  constructor(readonly folder, count) {
    for (const program of ["nvidia-smi", "use-gpu"]) {
      Deno.copyFileSync(new URL(program, import.meta.url), `${folder}/${program}`);
    }
    for (const file of ["apps", "fixed-apps", "calls", "list", "report"]) this.#write(file, "");
    this.setRows(Array.from({ length: count }, (_, index) => gpuRow(index)));
  }

  /** The lines that the GPU query prints. */
  setRows(rows) {
    this.#write("gpus", rows.join("\n"));
  }

  /** The lines that the process query prints, besides those of `use-gpu`. */
  setProcessRows(rows) {
    this.#write("fixed-apps", rows.join("\n"));
  }

  /** What `-L` and `-q -x` print: for each GPU, its `slices` and `processes`. */
  setDetails(gpus) {
    const list = gpus.flatMap(({ slices = [] }, index) => [
      `GPU ${index}: NVIDIA Test GPU (UUID: GPU-fake-${index})`,
      ...slices.map(({ profile, uuid }, device) =>
        `  MIG ${profile}   Device  ${device}: (UUID: ${uuid})`
      ),
    ]);
    this.#write("list", list.join("\n"));
    this.#write(
      "report",
      tags({ nvidia_smi_log: gpus.map((gpu, index) => reportOf(index, gpu)).join("") }),
    );
  }

  /** Shows a process on a card for as long as it lives. */
  addProcess(index, pid, usedMb = 600, name = "python") {
    const row = `GPU-fake-${index}, ${pid}, ${usedMb}, ${name}\n`;
    Deno.writeTextFileSync(`${this.folder}/apps`, row, { append: true });
  }

  /** Shell code that each call runs first, to be slow, hang or fail. */
  before(code) {
    this.#write("before.sh", code);
  }

  /** `{pid, query}` for each call so far. */
  calls() {
    return Deno.readTextFileSync(`${this.folder}/calls`).split("\n").filter(Boolean).map((line) => {
      const [pid, query] = line.split(" ");
      return { pid: Number(pid), query };
    });
  }

  #write(name, text) {
    Deno.writeTextFileSync(`${this.folder}/${name}.new`, text);
    Deno.renameSync(`${this.folder}/${name}.new`, `${this.folder}/${name}`);
  }
}
