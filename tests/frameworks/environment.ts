/** The Python environment with the real frameworks, which is kept in the user's cache directory. */

import { mustRun, ROOT } from "../../scripts/run.ts";

const CACHE = Deno.env.get("XDG_CACHE_HOME") || `${Deno.env.get("HOME")}/.cache`;
const REQUIREMENTS = `${ROOT}/tests/frameworks/requirements.txt`;

export const ENVIRONMENT = `${CACHE}/gflow-frameworks`;
export const TRAINERS = `${ROOT}/tests/frameworks/trainers`;

/** What a job needs to find the frameworks, stay offline and use one thread. */
export const VARIABLES = {
  VIRTUAL_ENV: ENVIRONMENT,
  OMP_NUM_THREADS: "1",
  OPENBLAS_NUM_THREADS: "1",
  GLOO_SOCKET_IFNAME: "lo",
  HF_HUB_OFFLINE: "1",
  UV_OFFLINE: "1",
  KERAS_BACKEND: "torch",
  PYTHONDONTWRITEBYTECODE: "",
};

/** A copy of the requirements, written last, so that an install that was cut short is done again. */
const STAMP = `${ENVIRONMENT}/installed.txt`;

function installed(): string | undefined {
  try {
    return Deno.readTextFileSync(STAMP);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}

export async function install(): Promise<void> {
  const wanted = Deno.readTextFileSync(REQUIREMENTS);
  const earlier = installed();
  if (earlier === wanted) return;
  console.log(`Installing the frameworks (5 GB) in ${ENVIRONMENT}...`);
  const python = `${ENVIRONMENT}/bin/python`;
  if (earlier === undefined) {
    await mustRun(["python3", "-m", "venv", "--clear", ENVIRONMENT]);
    await mustRun([python, "-m", "pip", "install", wanted.match(/^uv==.*/m)![0]]);
  } else {
    Deno.removeSync(STAMP);
  }
  // A whole environment is changed in place, so that one more package does not cost another 5 GB.
  const flags = ["--python", python, "--no-deps", "--no-cache", "-r", REQUIREMENTS];
  await mustRun([`${ENVIRONMENT}/bin/uv`, "pip", "install", ...flags]);
  // This compiles only the modules that are used, which is a small part of them.
  const imports = "import lightning, keras; from transformers import Trainer, GPT2LMHeadModel";
  await mustRun([python, "-c", imports], { env: { ...VARIABLES, KERAS_HOME: ENVIRONMENT } });
  Deno.writeTextFileSync(STAMP, wanted);
}
