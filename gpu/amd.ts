/** gflow schedules no AMD GPUs, but must not hide them. */

const SIGNS = ["/dev/kfd", "/opt/rocm/bin/rocm-smi"];
const PROGRAMS = ["rocm-smi", "amd-smi"];

function exists(path: string): boolean {
  try {
    Deno.lstatSync(path);
    return true;
  } catch (error) {
    const { NotFound, NotADirectory, PermissionDenied } = Deno.errors;
    if ([NotFound, NotADirectory, PermissionDenied].some((kind) => error instanceof kind)) {
      return false;
    }
    throw error;
  }
}

export function hasAmdGpus(): boolean {
  const directories = Deno.env.get("PATH")?.split(":") ?? [];
  const programs = directories.flatMap((each) => PROGRAMS.map((name) => `${each}/${name}`));
  return [...SIGNS, ...programs].some(exists);
}
