/** What runs inside each job of `gflow doctor --gpus`: it asks CUDA and the kernel what it may use. */

import { ABSENT, hasErrno, messageOf, unless } from "../../../daemon/contract/errors.ts";
import { GPU_MINORS } from "../../../daemon/contract/gpu-nodes.ts";
import { print } from "../../shared/terminal/output.ts";

/** Starts the line of the job's log that holds a `Sight` as JSON. */
export const SIGHT_MARK = "gflow-probe ";

export interface Sight {
  /** Of the GPUs that CUDA shows, as 32 hex digits. */
  readonly uuids: readonly string[];
  readonly cudaVersion?: number;
  readonly failure?: string;
  /** `CUDA_VISIBLE_DEVICES` */
  readonly visible?: string;
  /** Only where it was asked for. */
  readonly openMinors?: readonly number[];
}

const CALLS = {
  cuInit: { parameters: ["u32"], result: "i32" },
  cuDriverGetVersion: { parameters: ["buffer"], result: "i32" },
  cuGetErrorName: { parameters: ["i32", "buffer"], result: "i32" },
  cuDeviceGetCount: { parameters: ["buffer"], result: "i32" },
  cuDeviceGet: { parameters: ["buffer", "i32"], result: "i32" },
  cuDeviceGetUuid: { parameters: ["buffer", "i32"], result: "i32" },
  // Only this one tells a MIG slice from its GPU. Old drivers lack it.
  cuDeviceGetUuid_v2: { parameters: ["buffer", "i32"], result: "i32", optional: true },
  cuDevicePrimaryCtxRetain: { parameters: ["buffer", "i32"], result: "i32" },
} as const;

type Cuda = Deno.DynamicLibrary<typeof CALLS>["symbols"];

class CudaFailure extends Error {}

function check(cuda: Cuda, call: string, code: number): void {
  if (code === 0) return;
  const text = new BigUint64Array(1);
  cuda.cuGetErrorName(code, text);
  const pointer = Deno.UnsafePointer.create(text[0]);
  const name = pointer ? Deno.UnsafePointerView.getCString(pointer) : "an unknown error";
  throw new CudaFailure(`${call} failed with ${name} (${code})`);
}

function uuidsOf(cuda: Cuda, makesContext: boolean): string[] {
  const count = new Int32Array(1);
  check(cuda, "cuInit", cuda.cuInit(0));
  check(cuda, "cuDeviceGetCount", cuda.cuDeviceGetCount(count));
  return Array.from({ length: count[0] }, (_, ordinal) => {
    const device = new Int32Array(1);
    const uuid = new Uint8Array(16);
    const getUuid = cuda.cuDeviceGetUuid_v2 ?? cuda.cuDeviceGetUuid;
    check(cuda, "cuDeviceGet", cuda.cuDeviceGet(device, ordinal));
    check(cuda, "cuDeviceGetUuid", getUuid(uuid, device[0]));
    const hex = uuid.toHex();
    // A GPU that is not the job's may be in use, and must lose no memory to this.
    const isOwn = Deno.env.get("GFLOW_GPU_UUIDS")?.replaceAll("-", "").endsWith(hex);
    if (makesContext && isOwn) {
      const code = cuda.cuDevicePrimaryCtxRetain(new BigUint64Array(1), device[0]);
      check(cuda, "cuDevicePrimaryCtxRetain", code);
    }
    return hex;
  });
}

function askCuda(makesContext: boolean): Sight {
  let cuda: Cuda;
  try {
    cuda = Deno.dlopen("libcuda.so.1", CALLS).symbols;
  } catch (error) {
    // A directory may be named after its user.
    const cause = messageOf(error).replace(/^Could not open library: /, "").replace(/\/.*\//, "");
    return { uuids: [], failure: `libcuda cannot be loaded: ${cause}` };
  }
  const version = new Int32Array(1);
  const cudaVersion = cuda.cuDriverGetVersion(version) === 0 ? version[0] : undefined;
  try {
    return { cudaVersion, uuids: uuidsOf(cuda, makesContext) };
  } catch (error) {
    if (!(error instanceof CudaFailure)) throw error;
    return { cudaVersion, uuids: [], failure: error.message };
  }
}

/** The GPUs' nodes that no cgroup denies to this process. Any other error comes after that check. */
export function openMinors(): number[] {
  const passes = (minor: number): boolean => {
    const path = `/dev/nvidia${minor}`;
    if (!unless(ABSENT, () => Deno.statSync(path))) return false;
    try {
      Deno.openSync(path, { read: true, write: true }).close();
      return true;
    } catch (error) {
      return !hasErrno(error, ["EACCES", "EPERM"]);
    }
  };
  return Array.from({ length: GPU_MINORS }, (_, minor) => minor).filter(passes);
}

/** With `testsFence`, it acts as a program that takes no notice of `CUDA_VISIBLE_DEVICES`. */
export function probe(testsFence: boolean): void {
  if (testsFence) Deno.env.delete("CUDA_VISIBLE_DEVICES");
  const sight: Sight = {
    ...askCuda(!testsFence),
    visible: Deno.env.get("CUDA_VISIBLE_DEVICES"),
    openMinors: testsFence ? openMinors() : undefined,
  };
  print(SIGHT_MARK + JSON.stringify(sight));
}
