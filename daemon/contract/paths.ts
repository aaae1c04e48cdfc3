/** Where gflow keeps its files. Plain string joins, since node:path adds 10 ms to a client's start. */

import { UserError } from "./errors.ts";

export function homeFolder(): string {
  const home = Deno.env.get("HOME");
  if (!home) throw new UserError("HOME is not set, so gflow cannot find its files. Set HOME.");
  return home;
}

export function absolute(path: string): string {
  const expanded = path.startsWith("~/") ? homeFolder() + path.slice(1) : path;
  const whole = expanded.startsWith("/") ? expanded : `${Deno.cwd()}/${expanded}`;
  // `..` stays, because only the kernel knows where it leads after a symbolic link.
  return "/" + whole.split("/").filter((part) => part !== "" && part !== ".").join("/");
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/")) || "/";
}

export function lastPart(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

/** An XDG base directory. The specification has relative values ignored. */
export function xdgFolder(variable: string, underHome: string): string {
  const value = Deno.env.get(variable);
  return value?.startsWith("/") ? value : `${homeFolder()}/${underHome}`;
}

export function defaultConfigFile(): string {
  return `${xdgFolder("XDG_CONFIG_HOME", ".config")}/gflow/gflow.toml`;
}

export function defaultDataFolder(): string {
  return `${xdgFolder("XDG_DATA_HOME", ".local/share")}/gflow`;
}

export const SYSTEM_CONFIG_FILE = "/etc/gflow/gflow.toml";
export const SYSTEM_DATA_FOLDER = "/var/lib/gflow";

/** Where the system daemon has its sockets. */
export class SocketFolder {
  readonly path: string;
  readonly public: string;
  /** As a data folder's. */
  readonly restarting: string;

  constructor(path = "/run/gflow") {
    this.path = absolute(path);
    this.public = `${this.path}/public.sock`;
    this.restarting = `${this.path}/gflowd.restarting`;
  }

  of(uid: number): string {
    return `${this.path}/${uid}.sock`;
  }
}

/** The files of one daemon. */
export class DataFolder {
  readonly socket: string;
  readonly lock: string;
  /** Exists, and is recent, while clients should wait for the daemon to come back. */
  readonly restarting: string;
  readonly daemonLog: string;
  readonly logs: string;
  readonly spool: string;
  readonly blobs: string;
  readonly metrics: string;
  readonly unsentNotices: string;

  constructor(readonly path: string, readonly system: boolean = false) {
    this.socket = `${path}/gflowd.sock`;
    this.lock = `${path}/gflowd.lock`;
    this.restarting = `${path}/gflowd.restarting`;
    this.daemonLog = `${path}/gflowd.log`;
    this.logs = `${path}/logs`;
    this.spool = `${path}/spool`;
    this.blobs = `${path}/blobs`;
    this.metrics = `${path}/metrics`;
    this.unsentNotices = `${path}/unsent-notices.json`;
  }

  /** In system mode users reach their own files through these folders, but cannot list them. */
  create(inner: string = this.path): void {
    const open = this.system && inner !== this.blobs && inner !== this.metrics;
    const mask = Deno.umask(0o022);
    try {
      Deno.mkdirSync(inner, { recursive: true, mode: open ? 0o711 : 0o700 });
    } finally {
      Deno.umask(mask);
    }
  }

  jobMetrics(id: number): string {
    return `${this.metrics}/${id}.json`;
  }

  jobLog(id: number): string {
    return `${this.logs}/${id}.log`;
  }
}

/** A socket's address holds 108 bytes, the final NUL among them. */
export function fitsSocketAddress(path: string): boolean {
  return new TextEncoder().encode(path).length < 108;
}
