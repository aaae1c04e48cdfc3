/** Whatever a parser is given, it returns something sound or refuses in words for the user. */

import assert from "node:assert/strict";
import { encode } from "@msgpack/msgpack";
import * as fc from "fast-check";
import { parseDirectives, splitWords } from "../../commands/submit/directives.ts";
import { parseParamFile } from "../../commands/submit/param-file.ts";
import { combine, parseArray, parseParam } from "../../commands/submit/sweep.ts";
import { exchange } from "../../commands/shared/client/http.ts";
import { parseBegin, parseSince } from "../../commands/shared/parse/moments.ts";
import { parseMemory, parseTimeLimit, wholeNumber } from "../../commands/shared/parse/values.ts";
import { loadConfig } from "../../daemon/contract/config/load.ts";
import { UserError } from "../../daemon/contract/errors.ts";
import { formatIds, parseJobIds } from "../../daemon/contract/text/id-list.ts";
import { fillShellText, fillWord } from "../../daemon/contract/parameters.ts";
import { quoteCommand } from "../../daemon/contract/text/shell-text.ts";
import { parseStates, STATE_CODES } from "../../daemon/contract/states.ts";
import { decodeText, printable } from "../../daemon/contract/text/text.ts";
import { formatUtc } from "../../daemon/contract/text/times.ts";
import { parseReport } from "../../daemon/execute/spool.ts";
import { decodeRecords, encodeRecord } from "../../daemon/store/records.ts";
import { decodeRustState, NewerVersion } from "../../daemon/store/rust/state.ts";
import { parseReading } from "../../gpu/parse.ts";
import { gpuRow } from "../support/fake-gpus.ts";
import { damaged, holds, mutationsOf, NUMBERS, textOf } from "../support/fuzz.ts";

const utf8 = (text) => new TextEncoder().encode(text);
const isCount = (value) => Number.isSafeInteger(value) && value >= 0;

function property(name, arbitrary, isSound, runs = 400) {
  Deno.test(name, () =>
    holds(runs, arbitrary, async (input) => {
      try {
        assert.ok(await isSound(input));
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
      }
    }));
}

const amounts = textOf(":", "-", ".", " ", "h", "m", "days", "G", "kib", "unlimited");
for (const parse of [parseTimeLimit, parseMemory, wholeNumber("--gpus", 0)]) {
  const name = parse.name || "wholeNumber";
  property(`${name} gives a whole number or refuses`, amounts, (text) => isCount(parse(text)));
}

const moments = fc.oneof(
  textOf("now", "+", "today", "d", "h", ":", "22:00", "24:60"),
  fc.tuple(
    fc.constantFrom("2027-03-14", "0000-01-01", "9999-12-31", "2027-02-30"),
    textOf("T02:30", " 8:00", "T23:59:60", ":00", ".", "Z", "+99:99", "-0800"),
  ).map((parts) => parts.join("")),
);
for (const parse of [parseBegin, parseSince]) {
  property(
    `${parse.name} gives a time that can be shown`,
    moments,
    (text) => formatUtc(parse(text)),
  );
}

const lists = textOf(",", "-", ":", "%", " ", "3", "10");
property("a list of ids survives being written and read again", lists, (text) => {
  const ids = parseJobIds(text);
  return ids.every(isCount) && parseJobIds(formatIds(ids)).join() === ids.join();
});
property("an array has at least one task, each a whole number", lists, (text) => {
  const { tasks } = parseArray(text);
  return tasks.length > 0 && tasks.every(isCount);
});
property(
  "a list of states holds only states",
  textOf(",", " ", "all", "pd", "Running", "held"),
  (text) => parseStates(text).every((state) => Object.hasOwn(STATE_CODES, state)),
);
property(
  "a range holds only numbers",
  fc.array(fc.constantFrom(...NUMBERS, "1e-999", "1e308"), { minLength: 2, maxLength: 3 }),
  (parts) => parseParam(`x=${parts.join(":")}`)[1].every((text) => Number.isFinite(Number(text))),
);
property(
  "a sweep has at least one job",
  fc.array(textOf("a=", "b=", "=", ",", ":", "{"), { maxLength: 3 }),
  (params) => combine([{}], params).length > 0,
);

const tables = textOf(
  "lr",
  "b",
  ",",
  ";",
  "\t",
  "\n",
  "\r\n",
  '"',
  "0,5",
  "1,000",
  "sep=",
  "\ufeff",
);
property(
  "a parameter file gives rows of text",
  fc.oneof(
    fc.tuple(fc.constantFrom("", "lr,b\n", "lr;b\n", "sep=", 'sep="\n'), tables)
      .map((parts) => utf8(parts.join(""))),
    fc.uint8Array(),
  ),
  (bytes) => {
    const rows = parseParamFile(bytes, { name: "f", isUsed: (key) => key === "lr", notify() {} });
    return rows.length > 0 && rows.flatMap(Object.values).every((cell) => typeof cell === "string");
  },
);

const flags = textOf(
  " --gpus ",
  " --time=",
  " --param ",
  " -n",
  " ",
  "'",
  '"',
  "\\",
  "#",
  "\n# GFLOW",
);
property("directives give flags", flags, (text) => parseDirectives(`# GFLOW ${text}`, "job.sh"));
property("a line splits into words", flags, splitWords);

property("any bytes become printable text", fc.uint8Array(), (bytes) => {
  const { text } = decodeText(bytes);
  return !text.includes("\r") && !/\p{Cc}/u.test(printable(text));
});
property(
  "text that names no parameter is left as it is",
  textOf("{", "}", "{toString}", "$(", ")", "'", '"', "\\", "${x}"),
  (text) => [fillWord, fillShellText].every((fill) => fill(text, { unused: "a b" }) === text),
);

const word = textOf(
  "'",
  '"',
  "\\",
  "$x",
  "`",
  "!",
  "*",
  "~",
  "{a,b}",
  "a=",
  "#",
  "\t",
  "\x1b",
  "\x85",
)
  .map((text) => text.toWellFormed().replaceAll("\0", ""));
property(
  "bash reads a quoted command back as the same words",
  fc.array(word, { minLength: 20, maxLength: 30 }),
  async (words) => {
    const args = ["-c", quoteCommand(["printf", "%s\\0", ...words])];
    const { stdout } = await new Deno.Command("bash", { args, env: { LC_ALL: "C.UTF-8" } })
      .output();
    assert.deepEqual(stdout, utf8(words.map((each) => `${each}\0`).join("")));
    return true;
  },
  25,
);

const setting = fc.tuple(
  fc.constantFrom(
    "daemon",
    "daemon.port",
    "daemon.gpus",
    "timezone",
    "executor.type",
    "__proto__.a",
  ),
  fc.oneof(
    fc.constantFrom(...NUMBERS, "nan", "[1, [2]]", "{a = 1}", "2027-01-01", '"UTC"', "true"),
    textOf("[", "]", "{", "}", '"', "=", ",", "\n[daemon]\n"),
  ),
).map((parts) => parts.join(" = "));
property("a config file gives a config", fc.array(setting, { maxLength: 3 }), (lines) => {
  const path = Deno.makeTempFileSync();
  try {
    Deno.writeTextFileSync(path, lines.join("\n"));
    return isCount(loadConfig({ files: [{ path }], warn() {} }).daemon.kill_grace_secs);
  } finally {
    Deno.removeSync(path);
  }
}, 200);

const ANSWER = utf8("HTTP/1.0 200 OK\r\ncontent-length: 5\r\n\r\nhello");
property("an HTTP answer is whole or missing", damaged(ANSWER), async (bytes) => {
  let at = 0;
  const connection = {
    write: (sent) => Promise.resolve(sent.length),
    read: (into) => Promise.resolve(at < bytes.length ? (into[0] = bytes[at++], 1) : null),
  };
  const answer = await exchange(connection, { method: "GET", target: "/", headers: {} });
  const onlyCut = bytes.every((byte, n) => byte === ANSWER[n]);
  if (onlyCut) return answer?.text === (bytes.length === ANSWER.length ? "hello" : undefined);
  return answer === undefined || isCount(answer.status);
});

const printed = fc.record({
  code: fc.constantFrom(0, 15),
  text: textOf(gpuRow(0), gpuRow(1), "\n", ", ", "[N/A]", "Unable to determine the device handle"),
});
property("a reading has each card once", fc.tuple(printed, printed), (outputs) => {
  const { gpus, problem } = parseReading(...outputs);
  const indices = gpus?.map(({ index }) => index);
  return gpus ? indices.every(isCount) && new Set(indices).size === gpus.length : problem;
});

property(
  "a runner's report holds only whole numbers",
  textOf("claim ", "exit ", "exit 0 ", "claim 5 ", "stopping", "logged", " ", "\n", "\n"),
  (text) => {
    const { runner, exit } = parseReport(text);
    return Object.values({ ...runner, ...exit }).every(isCount);
  },
);

const RECORDS = [1, 2, 3].map((id) => [["job", id, { name: `job ${id}`, spec: {} }]]);
const LOG = Uint8Array.from(RECORDS.flatMap((entries) => [...encodeRecord(entries)]));
property("a damaged log gives only records that were written", damaged(LOG), (bytes) => {
  const { records } = decodeRecords(bytes);
  const ids = records.map(([[, id]]) => id);
  assert.deepEqual(records, RECORDS.filter(([[, id]]) => ids.includes(id)));
  return true;
});

const time = { secs_since_epoch: 1_700_000_000, nanos_since_epoch: 0 };
const duration = { secs: 60, nanos: 0 };
const RUST_STATE = {
  version: 4,
  next_job_id: 3,
  jobs: [
    { id: 1, command: "true", state: "Running", started_at: time, time_limit: duration },
    { id: 2, state: "Failed", finished_at: time, retried_from: 1, reason: { SystemError: "x" } },
  ],
  reservations: [
    {
      id: 1,
      user: "a",
      gpu_spec: 1,
      start_time: time,
      duration,
      status: "Active",
      created_at: time,
    },
  ],
};
property(
  "a state of Rust gflow's is read, or refused with a reason",
  fc.oneof(
    mutationsOf(RUST_STATE).map((state) => utf8(JSON.stringify(state))),
    damaged(encode(RUST_STATE)),
  ),
  (bytes) => {
    try {
      return decodeRustState(bytes).every(([, id]) => Number.isInteger(id));
    } catch (error) {
      return error instanceof NewerVersion || /^its? /.test(error.message);
    }
  },
);
