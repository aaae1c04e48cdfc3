/** The dashboard in real Chromium, and the summaries behind it. */

import assert from "node:assert/strict";
import { launchChromium } from "../../scripts/browser.ts";
import { test } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { eventually } from "../support/wait.ts";

/** Another local port that leads to `port`, as with `ssh -L`. */
function forwardTo(port) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const join = async (near) => {
    using _ = near;
    using far = await Deno.connect({ hostname: "127.0.0.1", port });
    await Promise.any([near.readable.pipeTo(far.writable), far.readable.pipeTo(near.writable)]);
  };
  (async () => {
    for await (const near of listener) join(near).catch(() => {});
  })().catch(() => {});
  return listener;
}

/** Also fails for an error in the page, a breach of its policy, or a request to anywhere else. */
function pageTest(name, body) {
  test(name, { gpus: 2, needs: ["chromium"] }, async (box) => {
    await using browser = await launchChromium();
    const page = await browser.newPage();
    page.setDefaultTimeout(20_000);
    using tunnel = forwardTo(box.port);
    const [origin, problems] = [`http://127.0.0.1:${tunnel.addr.port}`, []];
    page.on("pageerror", (error) => problems.push(error.message));
    page.on("console", (line) => /Policy|Trusted/.test(line.text()) && problems.push(line.text()));
    page.on("request", (each) => each.url().startsWith(`${origin}/`) || problems.push(each.url()));
    await page.goto(`${origin}/ui`);
    await body(box, page);
    assert.deepEqual(problems, []);
  });
}

const shows = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
const press = (page, name) => page.getByRole("button", { name }).click();
const lists = (page, ids) =>
  eventually(
    `the list to be ${ids}`,
    async () => `${await page.locator("tbody .job .dim").allTextContents()}` === `${ids}`,
  );

pageTest("the page follows the queue, and is worked by keyboard and buttons", async (box, page) => {
  await shows(page, ".empty", "No jobs here");
  await box.submit("-g2", "-n", "train", "echo 'step 25/100'; sleep 60");
  await box.submit("-g1", "-n", "probe", "--depends-on", "1", "true");
  await shows(page, ".card", /GPU 1.*train/);
  await shows(page, "tbody tr", /probe.*Queued.*job 1/);

  await page.keyboard.press("/");
  await page.keyboard.type("PROB");
  await lists(page, [2]);
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("Enter");
  await shows(page, "[aria-label='Depends on']", /train.*Running/);
  await press(page, "Hold job 2");
  await box.until(2, "Hold");
  await press(page, "Release job 2");
  await box.until(2, "Queued");
  await page.keyboard.press("Escape");
  await lists(page, [2]);
  await page.getByRole("searchbox").fill("");
  await shows(page, "tbody tr", /train.*25%/);
  await shows(page, ".bar.Running", "");

  await press(page, "Cancel job 1");
  await press(page, "Go back");
  assert.equal((await box.job(1)).state, "Running");
  await press(page, "Cancel job 1");
  await press(page, "Cancel the job");
  await box.until(1, "Cancelled");
  await press(page, /^Ended/);
  await press(page, "Redo job 1");
  const sent = page.waitForRequest("**/jobs/redo");
  await press(page, "Redo the job");
  assert.ok((await sent).headers()["idempotency-key"]);
  await shows(page, "[role=status]", "again as job 3");

  await page.setViewportSize({ width: 360, height: 700 });
  assert.equal(await page.evaluate("document.documentElement.scrollWidth"), 360);
});

pageTest(
  "names and logs stay text, and banners tell of a pause and an outage",
  async (box, page) => {
    const markup = "<img src=x onerror=alert(1)>";
    const script = `printf '\\033[31mold\\r%s\\n' '${markup}'; ${
      box.gate()[2]
    }; echo later; exit 3`;
    await box.submit("-n", markup, "--project", "<b>lab</b>", script);
    await shows(page, "tbody tr", "<b>lab</b>");
    assert.equal(await page.locator("main img, main b").count(), 0);
    await page.keyboard.press("j");
    await page.keyboard.press("Enter");
    await shows(page, ".log", markup);
    box.open();
    await shows(page, ".log", "later");
    assert.equal(await page.locator(".log").textContent(), `${markup}\nlater\n`);
    await shows(page, "[aria-label='Why it ended']", "3");
    assert.equal(await page.locator("main img, main b").count(), 0);

    await box.killDaemon();
    await shows(page, "[role=alert]", "gflowd is unreachable");
    await box.up();
    await box.run("gctl", "pause");
    await shows(page, "[role=alert]", /^The queue is paused/);

    await box.run("gflowd", "down");
    box.write(`${box.data}/state.msgpack`, "damaged");
    await box.up();
    await shows(page, "[role=alert]", "in recovery mode");
  },
);

test("the summaries page, count and follow changes", async (box) => {
  const ids = async (query) => (await box.get(`/ui/jobs?${query}`)).jobs.map(({ id }) => id);
  assert.deepEqual(await ids("view=held"), []);
  await box.output("-g2", "--project", "maps", "sleep", "0.2");
  await box.http("POST", "/jobs/batch", Array(30).fill({ command: "true", hold: true }));
  await box.run("gcancel", "27");
  assert.deepEqual(await ids("view=held&page=1"), [28, 29, 30, 31]);
  assert.deepEqual(await ids("view=ended"), [27, 1]);
  assert.deepEqual(await ids("view=ended&q=maps"), [1]);
  const { counts } = await box.get("/ui/overview");
  assert.deepEqual(counts, { active: 29, running: 0, queued: 0, held: 29, failed: 0, ended: 2 });
  assert.deepEqual((await box.get("/ui/timeline")).runs.map(({ gpu }) => gpu), [0, 1]);
  const [{ project, hours }] = await box.get("/ui/usage");
  assert.equal(project, "maps");
  assert.ok(Math.abs(hours - (await box.get("/stats")).total_gpu_hours) < 1e-9);
  assert.equal((await box.http("GET", "/ui/jobs?view=all")).status, 400);

  const policy = (await box.http("GET", "/ui")).headers.get("content-security-policy");
  assert.match(policy, /^default-src 'none';.*frame-ancestors 'none'/);
});

labTest("only a job's owner and admins are offered its log and actions", {}, async (lab) => {
  await lab.ann.output("true");
  for (const [user, may] of [["ann", true], ["bob", false], ["ada", true]]) {
    const url = `http://127.0.0.1:${lab.box.port}/ui/jobs/1`;
    const answer = await lab[user].run("curl", "-s", "--noproxy", "*", url);
    assert.equal(JSON.parse(answer).may_manage, may, user);
  }
});

test("gflow ui prints the address and the ssh line", async (box) => {
  const text = await box.run("gflow", "ui");
  assert.ok(text.startsWith(`Dashboard: http://localhost:${box.port}/ui\n`), text);
  assert.ok(text.includes(`ssh -N -L ${box.port}:localhost:${box.port} `), text);
});
