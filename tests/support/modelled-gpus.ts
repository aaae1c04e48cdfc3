/** Two stand-in GPUs that model memory and load, and a `task` program that uses them. */

/** Call before the sandbox's daemon starts. */
export function useModelledGpus(sandbox) {
  const folder = `${sandbox.folder}/modelled-gpus`;
  Deno.mkdirSync(folder);
  sandbox.env.MODELLED_GPUS = folder;
  sandbox.env.PATH = `${import.meta.dirname}/modelled-gpus:${sandbox.env.PATH}`;
  sandbox.env.GFLOW_DAEMON__GPU_POLL_INTERVAL_SECS = "1";
}
