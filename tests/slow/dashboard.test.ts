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

pageTest("a sweep is folded, and its page compares the runs while they run", async (box, page) => {
  const markup = "<img src=x>";
  const script = `echo loss=9 acc=0.1; echo loss=5 acc={acc}; ${box.gate()[2]}; echo loss={loss}`;
  const members = [["3", "0.9"], ["nan", "0.5"], ["1", "0.7"], ["1e30", "0.2"]]
    .map(([loss, acc]) => ({
      run_name: `vit-l${loss}`,
      parameters: { loss, acc, time: `${markup}${acc}` },
    }));
  const job = { command: script, gpus: 1, group_id: crypto.randomUUID() };
  await box.http("POST", "/jobs/sweep", { job, members });
  await lists(page, [1, 2, "3–4"]);
  await shows(page, ".fold .job", /^3–4 vit$/);
  await page.getByRole("link", { name: "List jobs 3–4" }).click();
  await lists(page, [1, 2, 3, 4]);
  await page.getByRole("link", { name: "Compare" }).first().click();
  await shows(page, ".sweep", /Sweep of 4 jobs.*2 queued.*2 running/);
  await page.getByRole("img", { name: "loss of 2 runs" }).waitFor();

  box.open();
  await lists(page, [3, 1, 4, 2]);
  await shows(page, "figcaption", /NaN or infinite: 1 run.*Off the chart: 1 run/);
  await page.getByLabel("Fit outliers").check();
  await shows(page, ".values", "1e+30");
  await page.locator("tr[data-job='2']").hover();
  await shows(page, ".readout", `NaN at report 3 of job 2 · loss=nan · acc=0.5 · time=${markup}`);
  assert.equal(await page.locator(".lit > .curve").getAttribute("data-job"), "2");
  assert.equal(await page.locator("main img").count(), 0);

  await page.getByLabel("Metric").selectOption("acc");
  await lists(page, [1, 3, 2, 4]);
  await shows(page, ".values", "0.8");
  const line = await page.locator(".curve[data-job='3'] .line").first().boundingBox();
  await page.mouse.move(line.x + line.width - 2, line.y + 2);
  await shows(page, "tr.lit", /^3 /);
  await page.locator("th.parameter", { hasText: "time" }).click();
  await lists(page, [4, 2, 3, 1]);
  await page.locator("th.parameter button", { hasText: "time" }).click();
  await page.reload();
  await lists(page, [1, 3, 2, 4]);

  await page.setViewportSize({ width: 360, height: 700 });
  await eventually(
    "the page to fit",
    async () => await page.evaluate("document.documentElement.scrollWidth") === 360,
  );
  await page.keyboard.press("j");
  await page.keyboard.press("Enter");
  await shows(page, ".log", "loss=3");
  await page.keyboard.press("Escape");
  await shows(page, ".sweep", "4 finished");

  // The browser runs as the owner, so it is given the answer that another user gets.
  const json = (await box.get("/compare?ids=1-4"))
    .map((row) => ({ ...row, metrics: {}, hidden: true }));
  await page.route("**/compare?*", (route) => route.fulfill({ json }));
  await shows(page, ".notice", "admins may read");
  await lists(page, [1, 3, 2, 4]);
  assert.equal(await page.locator(".curves").count(), 0);
});

test("the queue is in start order, folds sweeps and searches", { gpus: 1 }, async (box) => {
  const lines = async (query) =>
    (await box.get(`/ui/jobs?${query}`)).jobs.map(({ id, fold }) =>
      fold ? `${fold.count} of ${fold.first}-${fold.last}` : id
    );
  const found = (text) => lines(`q=${encodeURIComponent(text)}`);
  await box.submit("-g1", "sleep", "60");
  await box.until(1, "Running");
  await box.submit("-g1", "--time", "6", "--depends-on", "1", "true");
  await box.submit("-g1", "--begin", "now+1hour", "true");
  await box.submit("-g1", "--param", "lr=0.1,0.2", "--param", "seed=7,8", "echo", "Out/run_{seed}");
  await box.submit("-g1", "--time", "5", "true");
  await box.submit("-g1", "--time", "9", "--priority", "20", "true");
  assert.deepEqual(await lines(""), [1, 9, 8, "4 of 4-7", 3, 2]);
  assert.deepEqual(await lines("sweep=5"), [4, 5, 6, 7]);
  assert.deepEqual(await lines("sweep=99"), []);
  assert.deepEqual(await found("lr=0.2"), ["2 of 6-7"]);
  assert.deepEqual(await found("ECHO out/run_8 lr=0.1"), [5]);
  assert.deepEqual(await found("sleep"), [1]);

  await box.run("gjob", "hold", "4");
  // Now that job 1 has an end, it is known that job 2 will be ready in time for its turn.
  await box.run("gjob", "update", "1", "--time", "10");
  assert.deepEqual(await lines("view=queued"), [9, 8, 2, "3 of 5-7", 3]);
  assert.deepEqual(await lines("view=held"), [4]);
});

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
  await lab.ann.sh("echo 'echo in-the-log; : in-the-script' | KEY=in-the-env gbatch --wait -");
  const get = async (user, path) => {
    const url = `http://127.0.0.1:${lab.box.port}${path}`;
    return JSON.parse(await lab[user].run("curl", "-s", "--noproxy", "*", url));
  };
  for (const [user, may] of [["ann", true], ["bob", false], ["ada", true]]) {
    assert.equal((await get(user, "/ui/jobs/1")).may_manage, may, user);
  }
  assert.equal((await get("bob", "/ui/jobs?view=ended&q=ann")).jobs.length, 1);
  assert.deepEqual((await get("bob", "/ui/jobs?view=ended&q=in-the-")).jobs, []);
});

test("gflow ui prints the address and the ssh line", async (box) => {
  const text = await box.run("gflow", "ui");
  assert.ok(text.startsWith(`Dashboard: http://localhost:${box.port}/ui\n`), text);
  assert.ok(text.includes(`ssh -N -L ${box.port}:localhost:${box.port} `), text);
});
