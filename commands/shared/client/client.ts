/** The daemon's API, as the programs call it. */

import type { Config } from "../../../daemon/contract/config/schema.ts";
import { attempt, UserError } from "../../../daemon/contract/errors.ts";
import { formatLimit, MAX_REQUEST_BYTES } from "../../../daemon/contract/limits.ts";
import type { DataFolder } from "../../../daemon/contract/paths.ts";
import { isRestarting } from "../../../daemon/contract/restart-mark.ts";
import {
  IDEMPOTENCY_HEADER,
  NOTICE_HEADER,
  WARNING_HEADER,
} from "../../../daemon/contract/wire.ts";
import { type AnyCommand, configPath } from "../parse/command.ts";
import { trace, warn } from "../terminal/output.ts";
import { exchange, hostOf, type HttpRequest, type HttpResponse } from "./http.ts";
import { type Reach, Routes } from "./routes.ts";
import { dataFolderOf, loadConfigIfAny } from "./settings.ts";

/** How long to look for the daemon again when it went in the middle of a request. */
const CRASH_PATIENCE_MS = 3000;
const ANSWER_TIMEOUT_MS = 120_000;
const RETRY_MS = 50;
/** What a socket takes without a reader. */
const UNBLOCKED_BYTES = 16 * 1024;

export class DaemonUnreachable extends UserError {}

/** The daemon answered, and the answer is no. */
export class ApiError extends UserError {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

export function withQuery(path: string, query: Query): string {
  const pairs = Object.entries(query).filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${key}=${encodeURIComponent(value!)}`);
  return pairs.length > 0 ? `${path}?${pairs.join("&")}` : path;
}

export interface ClientOptions {
  readonly timeoutMs?: number;
  /** For a caller that reports the daemon's troubles itself. */
  readonly quiet?: boolean;
  readonly reach?: Reach;
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export async function openClient(command: AnyCommand): Promise<Client> {
  return new Client(await loadConfigIfAny({ path: configPath(command) }));
}

export class Client {
  readonly folder: DataFolder;
  readonly routes: Routes;
  readonly #timeoutMs: number;
  #noticed: boolean;

  constructor(readonly config: Config | undefined, options: ClientOptions = {}) {
    [this.#timeoutMs, this.#noticed] = [
      options.timeoutMs ?? ANSWER_TIMEOUT_MS,
      options.quiet ?? false,
    ];
    this.folder = dataFolderOf(config, options.reach === "system");
    this.routes = new Routes(config, this.folder, options.reach ?? "any");
  }

  get<T>(path: string, query: Query = {}): Promise<T> {
    return this.request("GET", withQuery(path, query));
  }

  post<T>(path: string, body: unknown = {}): Promise<T> {
    return this.request("POST", path, body);
  }

  /** Waits out a restart, and sends again under the same key if the answer is lost. */
  async request<T>(method: string, target: string, json?: unknown): Promise<T> {
    const request = prepare(method, target, json);
    let brokeOffAt: number | undefined;
    while (true) {
      const response = await this.#tryOnce(request);
      if (typeof response === "object") {
        const value = this.#read<T>(response);
        if (value) return value.body;
      }
      if (response !== "absent") brokeOffAt ??= performance.now();
      const mayReturn = performance.now() - (brokeOffAt ?? -Infinity) < CRASH_PATIENCE_MS;
      if (!mayReturn && !this.#isRestarting()) {
        throw await this.#unreachable(brokeOffAt !== undefined && method !== "GET");
      }
      await sleep(RETRY_MS);
    }
  }

  async #tryOnce(request: HttpRequest): Promise<HttpResponse | "absent" | "broke off"> {
    const route = await this.routes.open();
    if (typeof route !== "object") return route ? "broke off" : "absent";
    const { connection, address } = route;
    const host = hostOf(address);
    trace(`${request.method} ${request.target} via ${"path" in address ? address.path : host}`);
    let timeout: AbortSignal | undefined;
    const giveUp = (): void => connection.close();
    const startTimer = (): void => {
      // Not `setTimeout`, whose first use takes 8 ms.
      timeout ??= AbortSignal.timeout(this.#timeoutMs);
      timeout.addEventListener("abort", giveUp);
    };
    // Even this timer takes 2 ms, so it is made while the daemon works, unless sending could block.
    if ((request.body?.length ?? 0) > UNBLOCKED_BYTES) startTimer();
    const headers = { ...request.headers, ...route.headers, host };
    const response = await exchange(connection, { ...request, headers }, startTimer);
    timeout?.removeEventListener("abort", giveUp);
    if (timeout?.aborted) {
      throw new UserError(
        `gflowd did not answer within ${this.#timeoutMs / 1000} s. Try: gflowd restart`,
      );
    }
    connection.close();
    return response && !wasCutOff(response) ? response : "broke off";
  }

  /** Undefined for a body that was cut short. */
  #read<T>({ status, headers, text }: HttpResponse): { body: T } | undefined {
    const notice = headers.get(NOTICE_HEADER);
    if (notice && !this.#noticed) warn(decodeURIComponent(notice));
    this.#noticed = true;
    for (const line of decodeURIComponent(headers.get(WARNING_HEADER) ?? "").split("\n")) {
      if (line) warn(line);
    }
    const body = attempt(() => JSON.parse(text || "null"));
    if (status < 300) return body === undefined ? undefined : { body };
    throw new ApiError(
      status,
      body?.error ?? (body === undefined ? text.slice(0, 500) : `HTTP ${status}`),
    );
  }

  #isRestarting(): boolean {
    // Whoever starts and stops daemons has no restart of another's to wait for.
    return this.routes.reach === "any" && [this.folder, this.routes.sockets].some(isRestarting);
  }

  async #unreachable(outcomeUnknown: boolean): Promise<DaemonUnreachable> {
    const { lockHolder } = await import("../../../daemon/contract/lock.ts");
    const host = lockHolder(this.folder)?.host;
    let advice = "It is not running. Start it with: gflowd up";
    if (attempt(() => Deno.statSync(this.routes.sockets.of(0)))) {
      advice = "The system daemon is not running. An admin starts it with: sudo gflowd up --system";
    }
    if (host && host !== Deno.hostname()) advice = `It runs on ${host}; log in there.`;
    else if (host) advice = "It is starting or stopping; try again, or see: gflowd status";
    if (outcomeUnknown) {
      advice = "It went away before it answered, so the request may or may not have been carried " +
        "out. Start it with gflowd up, and look at gqueue before you repeat it.";
    }
    return new DaemonUnreachable(`Could not connect to gflowd server. ${advice}`);
  }
}

/** Release 1.0.0 answers so when it stops between a request's head and its body. It did nothing. */
function wasCutOff({ status, text }: HttpResponse): boolean {
  return status === 400 && text === "The request broke off";
}

function prepare(method: string, target: string, json: unknown): HttpRequest {
  if (json === undefined) return { method, target, headers: {} };
  const body = new TextEncoder().encode(JSON.stringify(json));
  if (body.length > MAX_REQUEST_BYTES) {
    throw new UserError(
      `The request is over ${formatLimit(MAX_REQUEST_BYTES)}. Submit it in parts.`,
    );
  }
  const headers = { "content-type": "application/json", [IDEMPOTENCY_HEADER]: crypto.randomUUID() };
  return { method, target, headers, body };
}
