/** One look at the machine's GPUs. */

export interface GpuProcess {
  /** Unknown where the driver prints text in its place. */
  readonly pid?: number;
  readonly usedMb?: number;
  readonly name: string;
  /** It draws too, as the programs of a desktop do. Looked up only for small ones. */
  readonly hasGraphics?: boolean;
}

/** A desktop program stays below this. A simulator that draws does not. */
export const SMALL_PROCESS_MB = 1024;

/** One compute instance of a GPU in MIG mode. */
export interface MigSlice {
  /** Its number on its GPU. */
  readonly device: number;
  readonly uuid: string;
  readonly profile: string;
  readonly gpuInstance?: number;
  readonly computeInstance?: number;
  /** Its part, where several compute instances share the memory of one GPU instance. */
  readonly totalMb?: number;
  readonly usedMb?: number;
  readonly processes: readonly GpuProcess[];
}

/** A value that the driver does not give is left out: unknown is not zero. */
export interface Gpu {
  readonly index: number;
  readonly uuid: string;
  readonly model: string;
  readonly busId?: string;
  readonly totalMb?: number;
  readonly usedMb?: number;
  /** Less than the total without the used, since the driver keeps some. */
  readonly freeMb?: number;
  readonly utilization?: number;
  readonly temperature?: number;
  readonly powerWatts?: number;
  /** The card shares the host's memory, as on a GB10 or a Jetson. */
  readonly unifiedMemory?: boolean;
  /** Only one process at a time can open the card. */
  readonly exclusiveProcess?: boolean;
  readonly isPersistent?: boolean;
  /** Its NVSwitch fabric is not set up, which usually keeps CUDA from starting. */
  readonly awaitsFabric?: boolean;
  /** Set in MIG mode. */
  readonly slices?: readonly MigSlice[];
  /** Why the card cannot run a job. */
  readonly fault?: string;
  readonly processes: readonly GpuProcess[];
}

/** Stands for the UUID of a GPU that does not give its own, followed by its index. */
export const UNKNOWN_UUID = "GPU-unknown-";

export const hasUuid = ({ uuid }: Pick<Gpu, "uuid">): boolean => !/^GPU-(unknown|lost)-/.test(uuid);

/** A card that the driver reports as unreachable, with what it said about which one. */
export interface LostGpu {
  readonly index?: number;
  readonly busId: string;
  readonly message: string;
}

export type Reading =
  | {
    readonly kind: "gpus";
    readonly gpus: readonly Gpu[];
    readonly lost: readonly LostGpu[];
    readonly links?: number[][];
  }
  /** The machine has no NVIDIA GPU, or no nvidia-smi. */
  | { readonly kind: "none"; readonly problem: string }
  /** Nothing can be said about the cards. */
  | { readonly kind: "failed"; readonly problem: string };

export interface GpuSource {
  /** Never rejects. One call at a time. */
  read(): Promise<Reading>;
  close(): void;
}
