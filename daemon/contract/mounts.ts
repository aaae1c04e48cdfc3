/** What is mounted, and what should be. */

import { ABSENT, unless, UserError } from "./errors.ts";
import { lastPart, parentOf } from "./paths.ts";

export interface Mount {
  readonly point: string;
  /** The directory of its file system that it shows. */
  readonly root: string;
  readonly type: string;
  readonly options: readonly string[];
}

/** Both mountinfo and fstab write a space as `\040`. */
function unescaped(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
}

export function currentMounts(): Mount[] {
  return Deno.readTextFileSync("/proc/self/mountinfo").trim().split("\n").map((line) => {
    const [mount, fileSystem] = line.split(" - ");
    const [, , , root, point] = mount.split(" ").map(unescaped);
    const [type, , options = ""] = fileSystem.split(" ");
    return { point, root, type, options: options.split(",") };
  });
}

/** With symbolic links followed as far as they lead, also to something that is not there yet. */
export function resolved(path: string, linksLeft = 40): string {
  if (path === "/") return path;
  const parent = resolved(parentOf(path), linksLeft);
  const name = lastPart(path);
  if (name === "" || name === ".") return parent;
  if (name === "..") return parentOf(parent);
  const whole = parent === "/" ? `/${name}` : `${parent}/${name}`;
  const target = unless([...ABSENT, "EINVAL", "EACCES"], () => Deno.readLinkSync(whole));
  if (target === undefined || linksLeft === 0) return whole;
  return resolved(target.startsWith("/") ? target : `${parent}/${target}`, linksLeft - 1);
}

/** The directory and those above it, from the top down and without the root. */
export function pathsDownTo(path: string): string[] {
  return path === "/" ? [] : [...pathsDownTo(parentOf(path)), path];
}

function fstabPoints(): string[] {
  const text = unless([...ABSENT, "EACCES"], () => Deno.readTextFileSync("/etc/fstab")) ?? "";
  return Array.from(text.matchAll(/^[ \t]*[^#\s]\S*[ \t]+(\/\S*)/gm), ([, point]) => point)
    .map((point) => unescaped(point).replace(/\/+$/, ""));
}

/** A mount point above the directory that /etc/fstab lists, but that is not mounted. */
export function missingMount(dataDirectory: string): string | undefined {
  // An fstab line may name the mount point by a link. No other line's path is touched: it can hang.
  const onTheWay = [...pathsDownTo(dataDirectory), ...pathsDownTo(resolved(dataDirectory))];
  const expected = fstabPoints().filter((point) => onTheWay.includes(point));
  const mounted = new Set(currentMounts().map(({ point }) => point));
  return expected.find((point) => !mounted.has(resolved(point)));
}

/** Without its disk the directory looks empty, and a daemon would start a second history there. */
export function requireMounted(dataDirectory: string): void {
  const missing = missingMount(dataDirectory);
  if (missing === undefined) return;
  throw new UserError(
    `The data directory ${dataDirectory} is on ${missing}, which /etc/fstab lists but is not ` +
      `mounted. Mount it with: sudo mount ${missing}. If that disk is gone, remove its line.`,
  );
}
