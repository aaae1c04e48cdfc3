/** The keys of gflow.toml, with their defaults. Each message completes "KEY must be ...". */

import * as v from "valibot";
import {
  DEFAULT_HALF_LIFE_SECS,
  DEFAULT_MAX_OVERTAKEN_SECS,
  DEFAULT_STARVATION_SECS,
  STRATEGIES,
} from "../../../scheduler/model/machine.ts";
import { STOP_SIGNALS } from "../../../scheduler/model/spec.ts";
import { MAX_GPU_INDEX, MAX_GRACE_SECS, MAX_NUMBER } from "../limits.ts";
import { isAddress, isEvent, isWebhookUrl, nearestEvent } from "../notices.ts";
import { signalNamed } from "../signals.ts";
import { isValidPattern } from "../text/name-pattern.ts";
import { isTimeZone } from "../text/times.ts";

function whole(min: number, max?: number): v.GenericSchema<number> {
  const range = max === undefined ? `of at least ${min}` : `from ${min} to ${max}`;
  const message = `a whole number ${range}`;
  return v.pipe(
    v.number(message),
    v.check((n) => Number.isInteger(n) && n >= min && n <= (max ?? 2 ** 31), message),
  );
}

function oneOf<const T extends string>(...choices: T[]): v.GenericSchema<T> {
  return v.picklist(choices, choices.map((choice) => `"${choice}"`).join(" or "));
}

const TABLE = "a table";
const text = v.pipe(v.string("text in quotes"), v.nonEmpty("text that is not empty"));
const flag = v.boolean("true or false");
const texts = v.array(text, 'a list of text, such as ["a", "b"]');

const stopSignal = v.pipe(
  text,
  v.transform((name): string => signalNamed(name) ?? name),
  v.picklist(STOP_SIGNALS, 'a signal such as "TERM", "INT" or "USR1"'),
);

const SIZE = 'a size of at least 64K, such as "500M"';

function bytesIn(size: string | number): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?([kmgt]?)(?:i?b)?$/i.exec(`${size}`.trim()) ?? [];
  return Math.floor(Number(amount) * 1024 ** ["", ..."kmgt"].indexOf(unit?.toLowerCase()));
}

/** In bytes, which is also what a bare number counts. */
const logSize = v.pipe(
  v.union([v.string(), v.number()], SIZE),
  v.check((size) => bytesIn(size) >= 2 ** 16 && Number.isSafeInteger(bytesIn(size)), SIZE),
  v.transform(bytesIn),
);

const daemon = v.object({
  host: v.optional(text),
  port: v.optional(whole(1, 65535)),
  data_dir: v.optional(text),
  scratch_dir: v.optional(v.pipe(text, v.regex(/^\/.*$/, "an absolute path")), "/tmp"),
  socket_dir: v.optional(text),
  admin_group: v.optional(text),
  allow_users: v.optional(texts),
  max_user_priority: v.optional(whole(0, 255), 255),
  token: v.optional(text),
  token_file: v.optional(text),
  token_user: v.optional(text),
  gpus: v.optional(v.array(whole(0, MAX_GPU_INDEX), "a list of GPU indices, such as [0, 2]")),
  gpu_allocation_strategy: v.optional(oneOf(...STRATEGIES), "sequential"),
  gpu_poll_interval_secs: v.optional(whole(1), 10),
  gpu_busy_memory_mb: v.optional(whole(0), 2048),
  ignore_gpu_processes: v.optional(
    v.pipe(
      texts,
      v.check(
        (names) => names.every(isValidPattern),
        'a list of names or patterns, such as ["ollama", "blender*"]',
      ),
    ),
    [],
  ),
  ignore_gpu_processes_below_mb: v.optional(whole(0), 0),
  isolate_gpus: v.optional(flag, false),
  isolate_logins: v.optional(flag, false),
  simulate_gpus: v.optional(whole(1, 64)),
  max_cpu_jobs: v.optional(whole(1)),
  cpus: v.optional(whole(1)),
  cpus_per_gpu: v.optional(whole(1)),
  stop_signal: v.optional(stopSignal),
  kill_grace_secs: v.optional(whole(0, MAX_GRACE_SECS), 30),
  max_grace_secs: v.optional(whole(0, MAX_GRACE_SECS)),
  max_log_size: v.optional(logSize),
  hold_after_secs: v.optional(whole(1), 86_400),
  no_input: v.optional(flag, false),
  manage_containers: v.optional(flag, true),
  idle_gpu_secs: v.optional(whole(0), 1800),
  idle_gpu_action: v.optional(oneOf("flag", "cancel"), "flag"),
  silent_secs: v.optional(whole(1), 60),
  starvation_secs: v.optional(whole(0), DEFAULT_STARVATION_SECS),
  max_overtaken_secs: v.optional(whole(1), DEFAULT_MAX_OVERTAKEN_SECS),
  fair_share: v.optional(
    v.object(
      {
        enabled: v.optional(flag, true),
        half_life_secs: v.optional(whole(1), DEFAULT_HALF_LIFE_SECS),
      },
      TABLE,
    ),
    {},
  ),
}, TABLE);

const most = v.optional(whole(0, MAX_NUMBER));
const limits = v.object(
  { max_running_jobs: most, max_running_gpus: most, max_queued_jobs: most },
  TABLE,
);
export const quotaSchema = v.object({
  default_user: v.optional(limits),
  default_project: v.optional(limits),
  users: v.optional(v.record(v.string(), limits, TABLE)),
  projects: v.optional(v.record(v.string(), limits, TABLE)),
}, TABLE);

const eventName = v.pipe(
  text,
  v.check(
    (word) => isEvent(word),
    ({ input }) => `an event such as "${nearestEvent(input) ?? "job_failed"}"`,
  ),
);
const delivery = {
  events: v.optional(v.array(eventName, 'a list of events, such as ["job_failed"]'), []),
  filter_users: v.optional(texts, []),
  timeout_secs: v.optional(whole(1, 3600), 10),
  max_retries: v.optional(whole(0), 3),
  max_backlog: v.optional(whole(1), 100_000),
  merge_secs: v.optional(whole(0, 3600)),
};
const webhook = v.pipe(
  v.object({
    url: v.optional(
      v.pipe(text, v.check(isWebhookUrl, "a URL that starts with https:// or http://")),
    ),
    url_file: v.optional(text),
    format: v.optional(oneOf("json", "slack", "discord", "ntfy"), "json"),
    secret: v.optional(text),
    secret_file: v.optional(text),
    headers: v.optional(v.record(v.string(), text, TABLE), {}),
    headers_file: v.optional(text),
    ...delivery,
  }, TABLE),
  v.check(({ url, url_file }) => !url !== !url_file, "a table with either url or url_file"),
  v.check(
    ({ format, merge_secs }) => format !== "json" || !merge_secs,
    'a table without merge_secs, because the format "json" is never merged',
  ),
);
const address = v.pipe(text, v.check(isAddress, 'an address, such as "name@example.org"'));
const mail = v.pipe(
  v.object({
    smtp_url: v.optional(text),
    smtp_url_file: v.optional(text),
    from: v.pipe(text, v.includes("@", 'an address, such as "gflow <gflow@example.org>"')),
    to: v.optional(v.array(address, "a list of addresses"), []),
    subject_prefix: v.optional(v.string("text in quotes"), "[gflow]"),
    ...delivery,
  }, TABLE),
  v.check(
    ({ smtp_url, smtp_url_file }) => !smtp_url !== !smtp_url_file,
    "a table with either smtp_url or smtp_url_file",
  ),
);
const TABLES = "a list of tables, each headed in [[double brackets]]";
const notifications = v.object({
  enabled: v.optional(flag, false),
  max_concurrent_deliveries: v.optional(whole(1), 16),
  webhooks: v.optional(v.array(webhook, TABLES), []),
  emails: v.optional(v.array(mail, TABLES), []),
}, TABLE);

const words = v.pipe(
  v.union([text, texts], 'words in quotes, such as "ssh login-node", or a list of them'),
  v.transform((given) => typeof given === "string" ? given.match(/\S+/g) ?? [] : given),
);
/** It goes into shell text as it is, where `~` and `$NAME` are expanded. */
const PATH_THERE = 'a path without spaces or quotes, such as "~/gflow" or "/scratch/$USER/gflow"';
const pathThere = v.pipe(
  v.string(PATH_THERE),
  v.regex(/^(~(?=\/|$))?([\p{L}\w/.@+-]|\$[A-Za-z_]|\$\{[A-Za-z_]\w*\})*$/u, PATH_THERE),
  v.regex(/^[~/$]/, PATH_THERE),
);
const pathHere = v.pipe(v.string(), v.regex(/^~?\/+[^/]/, "a directory that starts with / or ~/"));
const variableName = v.pipe(text, v.regex(/^[A-Za-z_]\w*$/, "the name of a variable"));
const clusterKeys = v.object({
  command: v.optional(words, []),
  partition: v.optional(text),
  account: v.optional(text),
  flags: v.optional(words, []),
  poll_interval_secs: v.optional(whole(1, 86_400), 15),
  workdir: v.optional(pathThere),
  setup: v.optional(text),
  env: v.optional(v.array(variableName, 'a list of names, such as ["HF_TOKEN"]'), []),
  paths: v.optional(v.record(pathHere, pathThere, TABLE), {}),
}, TABLE);
const cluster = v.pipe(
  clusterKeys,
  v.check(
    ({ workdir, setup, env, paths }) =>
      workdir !== undefined || (!setup && env.length === 0 && Object.keys(paths).length === 0),
    "a table with workdir, since it has setup, env or paths",
  ),
);
const clusterName = v.pipe(
  v.string(),
  v.regex(/^\w[\w.-]*$/, "named with letters, digits, - and _"),
);

const clusters = v.pipe(
  v.record(clusterName, cluster, TABLE),
  // A record takes a list too, and [[clusters]] would be a cluster called 0.
  v.check((all) => !("0" in all), "headed with a name, as in [clusters.hpc]"),
);

export type ClusterConfig = v.InferOutput<typeof cluster>;
export type WebhookConfig = v.InferOutput<typeof webhook>;
export type MailConfig = v.InferOutput<typeof mail>;

export const configSchema = v.object({
  notifications: v.optional(notifications, {}),
  quota: v.optional(quotaSchema),
  clusters: v.optional(clusters, {}),
  timezone: v.optional(v.pipe(text, v.check(isTimeZone, 'a time zone, such as "Asia/Shanghai"'))),
  daemon: v.optional(daemon, {}),
  executor: v.optional(v.object({ type: v.optional(oneOf("tmux", "process")) }, TABLE), {}),
  projects: v.optional(
    v.object({
      known_projects: v.optional(texts, []),
      require_project: v.optional(flag, false),
    }, TABLE),
    {},
  ),
}, TABLE);

export type Config = v.InferOutput<typeof configSchema>;
