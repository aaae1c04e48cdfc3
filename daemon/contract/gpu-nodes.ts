/** The device numbers of NVIDIA's GPUs. */

export const GPU_MAJOR = 195;
/** The minors from here on are shared by all GPUs, such as `nvidiactl`'s. */
export const GPU_MINORS = 248;
