/** HTTP as it travels, on each kind of listener, and listeners that run out of file descriptors. */

import assert from "node:assert/strict";
import { MAX_REQUEST_BYTES } from "../../daemon/contract/limits.ts";
import { test } from "../support/box.ts";
import { withoutDescriptors } from "../support/faults.ts";
import { labTest } from "../support/lab.ts";
import { head, Raw } from "../support/raw-http.ts";
import { eventually } from "../support/wait.ts";

const HELD = JSON.stringify({ command: "true", hold: true });
const tcp = (box) => Raw.open({ hostname: "127.0.0.1", port: box.port });
const sweep = (box, size) =>
  box.http("POST", "/jobs/sweep", { job: JSON.parse(HELD), members: Array(size).fill({}) });

/** The daemon's connections on its port, including those whose client has gone. */
function accepted(box) {
  const port = box.port.toString(16).toUpperCase().padStart(4, "0");
  return box.read("/proc/net/tcp").split("\n").map((row) => row.trim().split(/ +/))
    .filter((row) => row[1]?.endsWith(`:${port}`) && row[3] !== "0A" && row[9] !== "0").length;
}

test("HTTP/1.0, HEAD, gzip, long URLs and pipelined requests work over TCP", async (box) => {
  const ask = async (text) => (await (await tcp(box)).send(text)).rest();
  await sweep(box, 1000);
  const [listHead, list] = (await ask(head("GET /jobs HTTP/1.0"))).split("\r\n\r\n");
  assert.doesNotMatch(listHead, /chunked|gzip/);
  assert.equal(JSON.parse(list).length, 1000);
  assert.match(await ask(head("GET /x HTTP/1.0")), /404.*content-length: 36\r.*GET \/x"}$/s);
  assert.match(await ask(head("HEAD /jobs HTTP/1.0")), /^HTTP\/1.. 200 .*\r\n\r\n$/s);
  assert.match(await ask(head(`GET /health?${"a".repeat(60_000)} HTTP/1.0`)), /^HTTP\/1.. 200 /);
  const gzip = head("GET /ui/app.js HTTP/1.0", "accept-encoding: gzip");
  assert.match(await ask(gzip), /content-encoding: gzip/);
  for (const bad of ["nonsense\r\n\r\n", head("TRACE / HTTP/1.0"), head("OPTIONS * HTTP/1.0")]) {
    assert.match(await ask(bad), /^HTTP\/1.. 40[04] /);
  }

  const submit = head("POST /jobs HTTP/1.1", `content-length: ${HELD.length}`) + HELD;
  const both = await ask(submit + head("GET /jobs/1001 HTTP/1.1", "connection: close"));
  assert.deepEqual(both.match(/HTTP\/1.1 \d+/g), ["HTTP/1.1 201", "HTTP/1.1 200"]);
  assert.equal(await ask(head("GET /events HTTP/1.1").repeat(100)), "");
});

test("a connection stays usable after an answer, even if the body was too large or not read", async (box) => {
  const raw = await tcp(box);
  const size = MAX_REQUEST_BYTES + 2 ** 20;
  await (await raw.send(head("GET /health HTTP/1.1"))).until('"ok"');
  await raw.send(head("POST /jobs HTTP/1.1", "transfer-encoding: chunked"));
  await raw.send(`${size.toString(16)}\r\n${" ".repeat(size)}\r\n0\r\n\r\n`);
  await raw.send(head("POST /x HTTP/1.1", "content-length: 500000") + " ".repeat(500_000));
  await raw.send(head("GET /health HTTP/1.1", "connection: close"));
  const statuses = (await raw.rest()).match(/(?<=HTTP\/1.1 )\d+/g);
  assert.deepEqual(statuses, ["200", "413", "404", "200"]);
});

test("a user's large bodies are read one at a time, and one that is abandoned frees its turn", async (box) => {
  const large = HELD.padEnd(2 ** 20 + 1);
  const start = head("POST /jobs HTTP/1.0", `content-length: ${large.length}`);
  const stalled = await (await tcp(box)).send(`${start}{`);
  await box.get("/jobs");
  const waiting = await tcp(box);
  const answer = waiting.send(start + large).then(() => waiting.rest());
  for (const id of [1, 2]) assert.equal(await box.submit("--hold", "true"), id);
  stalled.close();
  assert.match(await answer, /^HTTP\/1.. 201 .*"id":3\b/s);
});

test("over TCP, readers that leave or do not read lose their connections", async (box) => {
  const follow = async () => {
    const raw = await (await tcp(box)).send(head("GET /events HTTP/1.1"));
    await raw.until("event: connected");
    return raw;
  };
  const [leaving, stalled] = [await follow(), await follow()];
  assert.equal(accepted(box), 2);
  leaving.close();
  await eventually("the first to be closed", () => accepted(box) === 1);
  // The kernel holds several megabytes for a reader, so this takes many events.
  const ids = (await box.submitAll("--hold", "--begin", "now+1day", "--array", "1-10000", "true"))
    .join();
  await eventually("the second to be dropped", async () => {
    for (const action of ["release", "hold"]) await box.run("gjob", action, ids);
    return accepted(box) === 0;
  }, 60_000);
  stalled.close();
});

test("the socket and TCP accept again after file descriptors have run out", {
  needs: ["prlimit"],
}, async (box) => {
  const socketOnly = { env: { GFLOW_DAEMON__PORT: undefined } };
  let overTcp, submitted;
  await withoutDescriptors(box, async () => {
    overTcp = await (await tcp(box)).send(head("GET /jobs HTTP/1.0"));
    submitted = box.submit("--hold", "true", socketOnly);
    await eventually(
      "the socket to fail",
      () => box.read(`${box.data}/gflowd.log`).includes("Too many open files"),
    );
  });
  assert.match(await overTcp.rest(), /^HTTP\/1.. 200 /);
  assert.equal(await submitted, 1);
  assert.equal(Deno.statSync(`${box.data}/gflowd.sock`).mode & 0o777, 0o600);
  assert.equal(await box.output("echo", "again", socketOnly), "again\n");
});

labTest("system mode's sockets accept again after file descriptors have run out", {
  needs: ["prlimit"],
}, async ({ lab, box, ann }) => {
  const waiting = [];
  await withoutDescriptors(box, async () => {
    for (const name of ["0", "public"]) {
      const raw = await Raw.open({ transport: "unix", path: lab.path(`/run/gflow/${name}.sock`) });
      waiting.push(await raw.send(head("GET /jobs HTTP/1.0")));
    }
  });
  assert.match(await waiting[0].rest(), /^HTTP\/1.. 200 /);
  assert.match(await waiting[1].rest(), /only takes POST/);
  assert.equal(await ann.output("whoami"), "ann\n");
});
