import assert from "node:assert/strict";
import * as fc from "fast-check";
import { cleanText, LogCleaner } from "../../daemon/contract/text/log-text.ts";
import { awaitsTerminalInput } from "../../daemon/observe/input-wait.ts";
import { progressOf } from "../support/progress.ts";
import { outputOf, PYTHON, testWithPython } from "../support/python.ts";
import { eventually } from "../support/wait.ts";

const bytes = (text) => new TextEncoder().encode(text);

Deno.test("a log is cleaned to what a terminal would show", () => {
  for (
    const [raw, clean] of [
      ["a \r\nb", "a \nb"],
      ["█████\rab\n", "ab███\n"],
      ["long\r\x1b[Kx\tz\b\by\n", "xyz\n"],
      ["\x1b[1;31mred\x1b(B\x1b]0;title\x07\x1b]8;;x\x1b\\\0\u009b", "red"],
      ["a\nb\x1b[A\rc\n\rd\n", "c\nd\n"],
      ["\x1b]never closed\nnext", "\nnext"],
    ]
  ) assert.equal(cleanText(bytes(raw)), clean);
});

Deno.test("plain text stays as it is, in any encoding and at any line length", () => {
  const plain = Uint8Array.from([...bytes("é \n".repeat(200) + "x".repeat(70_000)), 0xff, 0xe9]);
  const cleaner = new LogCleaner();
  assert.deepEqual([...cleaner.push(plain), ...cleaner.end()], [...plain]);
});

Deno.test("any log cleans the same wherever it is cut, and can be read", async () => {
  const pieces = fc.constantFrom(
    ..."a|█| |\r|\n|\r\n|\b|\x1b|[|\x1b[A|\x1b[2K|\x1b]|\u0085|step 3/9|Epoch 0/2".split("|"),
    "Epoch 2/2 loss",
    " 50%|#| 1/2 [00:01<00:01]",
    "MemoryError",
    "line\r\n".repeat(70),
  );
  const logs = fc.array(pieces, { maxLength: 60, size: "max" }).map((all) => all.join(""));
  await fc.assert(
    fc.property(logs, fc.integer({ min: 1, max: 50 }), (log, size) => {
      const [raw, cleaner, out] = [bytes(log), new LogCleaner(), []];
      for (let at = 0; at < raw.length; at += size) {
        out.push(...cleaner.push(raw.subarray(at, at + size)));
      }
      const text = new TextDecoder().decode(Uint8Array.from([...out, ...cleaner.end()]));
      assert.equal(text, cleanText(raw));
      assert.doesNotMatch(text, /[^\P{Cc}\n\t]/u);
      const { percent = 0, etaSecs = 0 } = progressOf(raw);
      assert.ok(percent >= 0 && percent <= 100 && etaSecs >= 0);
    }),
    { seed: 1, numRuns: 300 },
  );
});

for (const onTerminal of [false, true]) {
  testWithPython(
    `nested tqdm bars give the outer's progress [terminal: ${onTerminal}]`,
    async () => {
      for (const leave of ["False", "True"]) {
        const log = await outputOf(
          `import os, tqdm
how = dict(mininterval=0, miniters=1, ncols=80, nrows=24)
for outer in tqdm.trange(4, **how):
  for inner in tqdm.trange(10, leave=${leave}, **how):
    if (outer, inner) == (2, 5): os._exit(0)`,
          onTerminal,
        );
        assert.equal(progressOf(log, 1).percent, 62.5);
        assert.equal(cleanText(log).split("\n").length, leave === "True" ? 4 : 2);
      }
    },
  );
}

testWithPython("only a process that reads its terminal awaits input", async () => {
  const programs = [
    ["input()", true],
    ["import readline; input()", true],
    ["import getpass; getpass.getpass()", true],
    ["os.execlp('bash', 'bash', '-c', 'read x')", true],
    ["import time; time.sleep(60)", false],
    ["os.read(os.pipe()[0], 1)", false],
    ["import select; select.select([os.pipe()[0]], [], [])", false],
  ];
  await Promise.all(programs.map(async ([code, awaits]) => {
    // The program ends by the hang-up of its terminal when this parent does.
    const script =
      `import os, pty\npid, _ = pty.fork()\nif pid: os.write(1, b'%d' % pid); os.read(0, 1)
else: exec(${JSON.stringify(code)})`;
    await using parent = new Deno.Command(PYTHON, {
      args: ["-c", script],
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    const reader = parent.stdout.getReader();
    const pid = parseInt(new TextDecoder().decode((await reader.read()).value));
    await reader.cancel();
    const sleeps = () => Deno.readTextFileSync(`/proc/${pid}/stat`).includes(") S ");
    await eventually(code, () => sleeps() && awaitsTerminalInput([pid]) === awaits);
    await parent.stdin.close();
  }));
  assert.equal(awaitsTerminalInput([2 ** 30]), false);
});
