/** Writing files so that a crash leaves either the old content or the new. */

import { ABSENT, attempt, causeOf, unless, UserError } from "../contract/errors.ts";
import { lastPart, parentOf } from "../contract/paths.ts";

export const PRIVATE = 0o600;

export function writeAll(file: Deno.FsFile, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
}

/** Makes the creation, removal or renaming of the folder's files durable. */
export function syncFolder(path: string): void {
  syncFile(path);
}

/** Makes durable what any process has written to the file. */
export function syncFile(path: string): void {
  using file = Deno.openSync(path);
  file.syncSync();
}

/** Makes the directory's own name durable, and the name of each directory above it. */
export function syncParents(path: string): void {
  for (let child = Deno.realPathSync(path); child !== "/"; child = parentOf(child)) {
    // We have made nothing in a directory that we may not read, or that cannot be synced.
    unless(["EACCES", "EINVAL", "EROFS"], () => syncFolder(parentOf(child)));
  }
}

/** After a failed write. That failure is the one to report, and the next write replaces the file. */
export function discardTemporary(path: string): void {
  attempt(() => Deno.removeSync(path));
}

export function writeDurably(path: string, bytes: Uint8Array, mode: number = PRIVATE): void {
  const temporary = `${path}.tmp`;
  try {
    using file = Deno.openSync(temporary, { write: true, create: true, truncate: true, mode });
    writeAll(file, bytes);
    file.syncSync();
    Deno.renameSync(temporary, path);
  } catch (error) {
    discardTemporary(temporary);
    throw error;
  }
  syncFolder(parentOf(path));
}

export function readIfPresent(path: string): Uint8Array | undefined {
  try {
    return Deno.readFileSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}

/** Undefined if nothing is there. If something is, and cannot be read, the error names it. */
export function inspect<T>(path: string, read: (path: string) => T): T | undefined {
  try {
    return unless(ABSENT, () => read(path));
  } catch (error) {
    throw new UserError(`Cannot read ${path}: ${causeOf(error)}. Make it readable, and try again.`);
  }
}

/** Empty if the directory does not exist. Throws if it cannot be read. */
export function listFolder(folder: string): string[] {
  return inspect(folder, () => Array.from(Deno.readDirSync(folder), ({ name }) => name)) ?? [];
}

/** Empty if the directory has gone, or may not be read. Other errors are thrown. */
export function namesIn(folder: string): string[] {
  const list = (): string[] => Array.from(Deno.readDirSync(folder), ({ name }) => name);
  return unless([...ABSENT, "ESRCH", "EACCES", "EPERM"], list) ?? [];
}

/** An earlier `keepCopy` of these very bytes. */
export function findCopy(path: string, label: string, bytes: Uint8Array): string | undefined {
  const folder = parentOf(path);
  return listFolder(folder)
    .filter((name) => name.startsWith(`${lastPart(path)}.${label}.`))
    // An unfinished copy may have all the bytes, and none of them on disk.
    .filter((name) => !name.endsWith(".tmp"))
    .map((name) => `${folder}/${name}`)
    .find((copy) => {
      const kept = unless(["ENOENT", "EISDIR"], () => Deno.readFileSync(copy));
      return kept?.length === bytes.length && kept.every((byte, at) => byte === bytes[at]);
    });
}

/** Copies a file to `PATH.LABEL.<unix time>`, once for each content, and returns the copy's path. */
export function keepCopy(path: string, label: string): string {
  const bytes = Deno.readFileSync(path);
  const earlier = findCopy(path, label, bytes);
  if (earlier) return earlier;
  let stamp = Math.floor(Date.now() / 1000);
  while (unless(ABSENT, () => Deno.lstatSync(`${path}.${label}.${stamp}`))) stamp++;
  writeDurably(`${path}.${label}.${stamp}`, bytes);
  return `${path}.${label}.${stamp}`;
}

const start = new Uint8Array(4096);
const decoder = new TextDecoder();

/** A file's first 4 KiB. Undefined if it has gone, or may not be read. Other errors are thrown. */
export function readStart(path: string): string | undefined {
  return unless(["ENOENT", "ESRCH", "EACCES", "EPERM"], () => {
    using file = Deno.openSync(path);
    return decoder.decode(start.subarray(0, file.readSync(start) ?? 0));
  });
}
