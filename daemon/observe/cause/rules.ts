/**
 * The errors that gflow knows by their messages. To add one, add a row here, and a message for it
 * in tests/fixtures/cause-rules.tsv. The first row that matches counts.
 */

import { anyOf } from "./chatter.ts";

export interface Rule {
  readonly kind: string;
  /** Every user sees it, so it holds nothing from the log. `{gpus}` is the job's: "2 GPUs". */
  readonly summary: string;
  /** For one line. A repeat that could take long must have a bound. */
  readonly pattern: RegExp;
  /** `{name}` is what the pattern captured, quoted for a shell, or else `unnamed`. */
  readonly fix: string;
  readonly unnamed?: string;
  /**
   * How to run the job after the fix. `edit` is for a fix in either the code or the command. A redo
   * keeps the shell's limits, so a fix of those needs `submit`.
   */
  readonly again: "redo" | "edit" | "submit" | { readonly redoWith: string };
  /** Only for a job that asked for no GPU. */
  readonly withoutGpus?: true;
  /** It is often what one process says after another has failed. */
  readonly secondhand?: true;
  /** It breaks the code that cleans up too, so an error during its handling follows from it. */
  readonly lasting?: true;
  /** The program that prints it exits with this code. */
  readonly exitCode?: number;
  /** Lines of explanation follow it. */
  readonly runsOn?: true;
  /** An earlier line that says more. */
  readonly detail?: RegExp;
}

const NO_GPU = anyOf(
  /No CUDA GPUs are available|no CUDA-capable device|CUDA_ERROR_NO_DEVICE|cudaErrorNoDevice/,
  /torch\.cuda\.is_available\(\) is False|No supported gpu backend found|no GPUs found/,
  /your machine only has: \[\]|No visible GPU devices|CUDA (?:is )?(?:not |un)available/,
);

export const HOST_MEMORY = { kind: "host_out_of_memory", summary: "host out of memory" } as const;

export const MISSING_COMMAND: Rule = {
  kind: "missing_command",
  summary: "missing command",
  pattern: anyOf(
    /: ([^\s:]{1,200}): command not found$|(?:sh|\d): (?:exec: )?([^\s:]{1,200}): not found$/,
    /\benv: ['‘]?([^'’:]{1,200})['’]?: No such file|command not found: (\S{1,200})/,
  ),
  fix: "Install {name} or correct its path",
  unnamed: "the command",
  again: "edit",
  exitCode: 127,
};

export const RULES: readonly Rule[] = [
  {
    kind: "gpu_hardware_error",
    summary: "GPU hardware error",
    pattern: anyOf(
      /uncorrectable (?:ECC|NVLink) error|(?:ECC|NVLINK)_UNCORRECTABLE|cudaErrorECCUncorrectable/,
      /(?:fallen|fell) off the bus|\bGPU is lost|GPU_IS_LOST|GpuIsLost|GPU requires reset/,
      /Unable to determine the device handle for GPU/,
    ),
    fix: "Ask the admin to check the GPU (nvidia-smi -q, and Xid lines in journalctl -k)",
    again: "redo",
    lasting: true,
  },
  {
    kind: "shared_memory_full",
    summary: "shared memory (/dev/shm) full",
    pattern: anyOf(
      /(?:out of|insufficient) shared memory(?! \()[.,]|insufficient shared memory \(shm\)/,
      /(?:<\/torch_|\/dev\/shm).{0,200}No space left|No space left.{0,40}\/dev\/shm/,
      /Error while creating shared memory segment|unable to write to file <\/torch_/,
    ),
    fix: "Free space in /dev/shm (df -h /dev/shm), or use fewer loader workers",
    again: "edit",
    lasting: true,
  },
  {
    ...HOST_MEMORY,
    pattern: anyOf(
      /\b(?:_Array|Arrow)?MemoryError\b|DefaultCPUAllocator: (?:can't allocate|not enough)/,
      /std::bad_alloc|Cannot allocate memory|OOM when allocating.{0,300}device:CPU/,
      /node running low on memory|RayOutOfMemoryError|Detected \d{1,6} oom[-_]kill event/,
    ),
    fix: "Load less data at once or use fewer loader workers",
    again: "edit",
    lasting: true,
  },
  {
    kind: "gpu_out_of_memory",
    summary: "GPU out of memory",
    pattern: anyOf(
      /(?:CUDA|HIP)(?: error:| failure(?: \d{1,3})?)? '?out of memory|\[CUDA\]: out of memory/i,
      /(?:torch|cuda)[\w.]{0,20}\.OutOfMemoryError|CUDA_ERROR_OUT_OF_MEMORY|cudaErrorMemoryAllocation/,
      /CU(?:BLAS|DNN)_STATUS_ALLOC_FAILED|RESOURCE_EXHAUSTED: Out of memory|OOM when allocating/,
      /cudaMalloc failed: out of memory|No executable batch size found/,
      /ResourceExhaustedError.{0,300}failed to allocate memory|^failed to allocate memory$/,
    ),
    fix: "Lower the batch size or the model's memory use",
    again: "edit",
    lasting: true,
  },
  {
    kind: "gpu_out_of_memory",
    summary: "GPU out of memory for the KV cache",
    pattern: anyOf(
      /No available memory for the cache blocks|tokens that can be stored in KV cache/,
      /larger than the available KV cache memory|is less than desired GPU memory utilization/,
    ),
    fix: "Lower max_model_len, or change gpu_memory_utilization as the message says",
    again: "edit",
  },
  {
    kind: "device_side_assert",
    summary: "device-side assert",
    pattern: /device-side assert triggered|CUDA_ERROR_ASSERT|cudaErrorAssert/,
    detail: /Assertion `.{1,300}` failed/,
    fix:
      "Look for a label or an index that is out of range (CUDA_LAUNCH_BLOCKING=1 shows the line)",
    again: "edit",
    lasting: true,
  },
  {
    kind: "illegal_memory_access",
    summary: "illegal memory access on the GPU",
    pattern: /an illegal memory access was encountered|CUDA_ERROR_ILLEGAL_ADDRESS/,
    fix: "Have the traceback show the kernel that did it",
    again: { redoWith: "--env CUDA_LAUNCH_BLOCKING=1" },
    lasting: true,
  },
  {
    kind: "driver_too_old",
    summary: "NVIDIA driver too old",
    pattern: anyOf(
      /NVIDIA driver on your system is too old|driver version is insufficient for CUDA/,
      /cudaErrorInsufficientDriver|PTX was compiled with an unsupported toolchain/,
    ),
    fix: "Install a build of the framework for the CUDA version that nvidia-smi shows, or older",
    again: "redo",
  },
  {
    kind: "no_driver",
    summary: "no working NVIDIA driver",
    pattern: anyOf(
      /Found no NVIDIA driver|couldn't communicate with the NVIDIA driver/,
      /Driver\/library version mismatch|unsupported display driver \/ cuda driver combination/,
    ),
    fix: "Ask the admin to install or reload the driver (nvidia-smi must work)",
    again: "redo",
  },
  {
    kind: "no_kernel_image",
    summary: "no kernel image for this GPU",
    pattern: /no kernel image is available|CUDA_ERROR_NO_BINARY_FOR_GPU/,
    fix: "Install a build of the framework or extension that supports this model of GPU",
    again: "redo",
  },
  {
    kind: "cpu_only_build",
    summary: "framework built without CUDA",
    pattern: /Torch not compiled with CUDA enabled/,
    fix: "Install a CUDA build of PyTorch in the job's environment",
    again: "redo",
  },
  {
    kind: "no_gpu_requested",
    summary: "no GPU, since --gpus was not given",
    pattern: NO_GPU,
    withoutGpus: true,
    fix: "Ask for a GPU",
    again: { redoWith: "--gpus 1" },
  },
  {
    kind: "gpu_not_visible",
    summary: "no GPU found, though the job had {gpus}",
    pattern: NO_GPU,
    fix: "Check that nothing in the job sets CUDA_VISIBLE_DEVICES, and that nvidia-smi works",
    again: "edit",
  },
  {
    kind: "too_few_gpus",
    summary: "invalid device ordinal: the job had {gpus}",
    pattern: /invalid device ordinal|CUDA_ERROR_INVALID_DEVICE\b|But your machine only has: \[/,
    fix: "A job's GPUs are numbered from 0. Use only those, or ask for the N that it needs",
    again: { redoWith: "--gpus N" },
  },
  {
    kind: "nccl_error",
    summary: "NCCL error, two ranks on one GPU: the job had {gpus}",
    pattern: /Duplicate GPU detected/,
    fix: "Call torch.cuda.set_device(local_rank) in each rank, and ask for a GPU for each of the N",
    again: { redoWith: "--gpus N" },
  },
  {
    kind: "disk_full",
    summary: "disk full",
    pattern: /No space left on device|Disk quota exceeded|Not enough disk space/,
    fix: "Free some space (df -h shows where it is short)",
    again: "redo",
    lasting: true,
  },
  {
    kind: "write_failed",
    summary: "a file could not be written",
    pattern: anyOf(
      /PytorchStreamWriter failed writing|basic_ios::clear: iostream error/,
      /inline_container\.cc.{0,20}unexpected pos/,
    ),
    fix: "Check the space on the disk (df -h) and your quota",
    again: "redo",
    secondhand: true,
  },
  {
    kind: "too_many_open_files",
    summary: "too many open files",
    pattern: /Too many open files|received 0 items of ancdata/,
    fix: "Close files after use, or raise the limit in your shell: ulimit -n $(ulimit -Hn)",
    again: "submit",
    lasting: true,
  },
  {
    kind: "loader_worker_killed",
    summary: "DataLoader worker killed",
    pattern: /DataLoader worker \(pid \d{1,9}\) is killed by signal: Killed/,
    fix:
      "Use fewer loader workers or less RAM in each (journalctl -k shows if the kernel killed it)",
    again: "edit",
    lasting: true,
  },
  {
    kind: "loader_worker_killed",
    summary: "DataLoader worker died",
    pattern: /DataLoader worker \(pid.{1,200}\) (?:exited unexpectedly|is killed by signal)/,
    fix: "Set num_workers=0, so that the worker's own error shows",
    again: "edit",
    secondhand: true,
  },
  {
    kind: "port_in_use",
    summary: "port in use",
    pattern: /address already in use|EADDRINUSE/i,
    fix: "Choose a free port (ss -ltnp shows those in use; torchrun --standalone picks one)",
    again: "edit",
  },
  {
    kind: "gated_model",
    summary: "gated model or dataset",
    pattern: /GatedRepoError|access (?:a )?gated repo|is a gated dataset/,
    fix: "Ask for access on its Hugging Face page, and log in (hf auth login)",
    again: "redo",
  },
  {
    kind: "model_not_cached",
    summary: "model not cached, and the hub is offline or out of reach",
    pattern: anyOf(
      /LocalEntryNotFoundError|OfflineModeIsEnabled|outgoing traffic has been disabled/,
      /couldn't find (?:it|them) in the cached files/,
    ),
    fix: "Check its name, and download it to the cache (hf download NAME)",
    again: "redo",
  },
  {
    kind: "model_not_found",
    summary: "model not found",
    pattern: /RepositoryNotFoundError|is not a local folder and is not a valid model identifier/,
    fix: "Correct its name or path, or log in if it is private (hf auth login)",
    again: "edit",
  },
  {
    kind: "nan_loss",
    summary: "NaN or infinite loss",
    pattern: anyOf(
      /returned nan values in its|loss scale already at minimum|gradients.{0,40} is non-finite/i,
      /\bloss(?: value)? (?:is|was|became|went|turned|contains|has become) (?:nan|inf|non-finite|not finite)\b/,
      /\b(?:nan|non-finite|infinite)(?: or inf|\/inf)?(?: \w{1,12}){0,3} (?:loss|gradients?)\b(?![:=])/,
      /^[\w.]{0,100}(?:Error|Exception): .{0,200}\bloss[ :=]{1,3}nan\b/,
    ),
    fix: "Lower the learning rate, clip the gradients, or check the data for bad values",
    again: "edit",
  },
  {
    kind: "missing_module",
    summary: "missing module",
    pattern: /No module named '?([\w.]{1,100})/,
    fix: "Install the package that provides {name} in the job's environment",
    again: "redo",
  },
  {
    kind: "missing_library",
    summary: "missing shared library",
    pattern: /([\w.+-]{1,100}): cannot open shared object file/,
    fix: "Install {name}, or add its directory to LD_LIBRARY_PATH in your shell",
    again: { redoWith: "--env LD_LIBRARY_PATH" },
  },
  {
    kind: "snapshot_removed",
    summary: "its snapshot was removed",
    pattern: /^gflow: the snapshot .{1,1000} has been removed/,
    fix: "Run the current code",
    again: { redoWith: "--snapshot" },
    exitCode: 1,
  },
  MISSING_COMMAND,
  {
    kind: "missing_script",
    summary: "missing script",
    pattern: /: can't open file '(.{1,500})': \[Errno 2\]/,
    fix: "Create {name} or correct its path",
    again: "edit",
  },
  {
    kind: "missing_file",
    summary: "missing file",
    pattern: anyOf(
      /No such file or directory: ['"]([^'"]{1,500})['"]|^FileNotFoundError\b(?!.{0,30}No such file)/,
      /[ '‘]([^\s:'‘’]{1,300})['’]?[:;] No such file or directory|No such file or directory/,
    ),
    fix: "Correct the path of {name}, or create the missing file or directory",
    unnamed: "the file",
    again: "edit",
  },
  {
    kind: "permission_denied",
    summary: "permission denied",
    pattern: /\[Errno 13\] Permission denied|: Permission denied$/,
    fix: "Correct the file's permissions (ls -l shows them), or use another path",
    again: "edit",
  },
  {
    kind: "bad_argument",
    summary: "bad argument",
    pattern: anyOf(
      /: error: (?:unrecognized arguments|argument |the following arguments|ambiguous option)/,
      /: error: (?:one of the arguments|no such option)|not used by the HfArgumentParser/,
      /^(?:Error:|│) (?:No such (?:option|command)|Missing (?:option|argument)|Invalid value for ')/,
      /^(?:Error:|│) Got unexpected extra argument/,
    ),
    fix: "Correct the arguments",
    again: { redoWith: "--edit" },
    exitCode: 2,
  },
  {
    kind: "bad_argument",
    summary: "bad argument",
    pattern:
      /FATAL Flags parsing error|^ERROR: (?:Could not consume arg|The function received no value)/,
    fix: "Correct the arguments",
    again: { redoWith: "--edit" },
    runsOn: true,
  },
  {
    kind: "bad_argument",
    summary: "bad Hydra override or config",
    pattern: anyOf(
      /Could not (?:override '|append to config|delete from config)|Error (?:parsing|merging) override/,
      /^In '.{1,200}': Could not (?:find|load) '|Cannot find primary config|^LexerNoViableAlt/,
      /^(?:mismatched|extraneous) input '|^no viable alternative at input|^You must specify '/,
    ),
    fix: "Correct the override or the config",
    again: "edit",
    runsOn: true,
  },
  {
    kind: "nccl_error",
    summary: "NCCL error",
    pattern: anyOf(
      /NCCL (?:error|communicator was aborted)|nccl[A-Z][a-z]{1,20}(?:Cuda)?Error|ncclInvalid/,
      /Watchdog caught collective operation timeout|NCCL.{0,40}watchdog got stuck/,
    ),
    fix: "Look for the rank that stopped first (NCCL_DEBUG=INFO logs more)",
    again: "redo",
    secondhand: true,
  },
  {
    kind: "rank_timeout",
    summary: "timeout while waiting for another rank",
    pattern: anyOf(
      /Timed out waiting \d{1,12}ms for (?:recv|send) operation|failed to pass monitoredBarrier/,
      /Timed out after \d{1,9} seconds waiting for clients|RendezvousTimeoutError/,
    ),
    fix: "Look for the rank that hung, or raise the timeout of init_process_group",
    again: "edit",
    secondhand: true,
  },
];

export function ruleFor(text: string, gpus: number): Rule | undefined {
  return RULES.find(({ pattern, withoutGpus }) => !(withoutGpus && gpus > 0) && pattern.test(text));
}
