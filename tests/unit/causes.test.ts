/** Which error in a log is the cause of a failure. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { diagnose } from "../../daemon/observe/cause/diagnose.ts";
import { ruleFor, RULES } from "../../daemon/observe/cause/rules.ts";

function failed(log, status = {}, spec = {}) {
  const bytes = new TextEncoder().encode(log);
  return diagnose({
    id: 7,
    spec: { gpus: 1, timeLimitMs: 3_600_000, memoryMb: 2048, ...spec },
    status: { state: "Failed", exitCode: 1, ...status },
  }, { size: bytes.length, read: (start, length) => bytes.subarray(start, start + length) });
}

const raise = (error, rank = "") =>
  ["Traceback (most recent call last):", '  File "t.py", line 1', error, ""]
    .map((line) => line && rank + line).join("\n");
const OOM = "torch.OutOfMemoryError: CUDA out of memory. Tried to allocate 2.00 GiB";
const NCCL = "torch.distributed.DistBackendError: NCCL error in: NCCLUtils.hpp:275";
const torchrun = (code) =>
  `E0325 api.py:869] failed (exitcode: ${code}) local_rank: 1 (pid: 9) of binary: python\n` +
  raise("torch.distributed.elastic.multiprocessing.errors.ChildFailedError: ") +
  `Root Cause (first observed failure):\n  rank      : 1 (local_rank: 1)\n  exitcode  : ${code} (pid: 9)\n`;

Deno.test("the cause is the error that ended the job, and a guess is marked", () => {
  for (
    const [log, exitCode, kind, certain] of [
      [raise(OOM), 1, "gpu_out_of_memory", true],
      [raise("XlaRuntimeError: RESOURCE_EXHAUSTED: Out of memory"), 1, "gpu_out_of_memory", true],
      [raise("MemoryError"), 1, "host_out_of_memory", true],
      [raise("ModuleNotFoundError: No module named 'x'"), 1, "missing_module", true],
      [raise("OSError: [Errno 98] Address already in use"), 1, "port_in_use", true],
      ["cp: error writing 'x': No space left on device\n", 1, "disk_full", false],
      ["bash: line 1: pyton: command not found\n", 127, "missing_command", true],
      ["env: ‘pyton’: No such file or directory\n", 127, "missing_command", true],
      ["python3: can't open file 'trian.py': [Errno 2] No such file\n", 2, "missing_script", false],
      [raise(OOM) + raise("KeyError: 'x'"), 1, "exception", true],
      [raise(OOM) + "step 5/10\n", 1],
      ["CUDA is not available, using CPU\n", 1],
      ["run.sh: line 2: DATA: unbound variable\n", 1, "error_message", false],
      [raise(OOM), 137, "signal", false],
      [
        raise(OOM, "[rank1]: ") + raise(NCCL, "[rank0]: ") + torchrun(1),
        1,
        "gpu_out_of_memory",
        true,
      ],
      [
        raise("KeyError: 1", "[rank1]: ") + raise(NCCL, "[rank0]: ") + torchrun(1),
        1,
        "exception",
        true,
      ],
      [raise(NCCL, "[rank1]: ") + torchrun(1), 1, "nccl_error", true],
      [raise(NCCL, "[rank0]: ") + torchrun(-9), 1, "signal", true],
    ]
  ) {
    const cause = failed(log, { exitCode });
    assert.deepEqual([cause?.kind, cause?.certain], [kind, certain], log);
  }
});

Deno.test("the next step doubles a limit, and quotes what came from the log", () => {
  assert.match(failed("", { state: "Timeout" }).nextStep, /gjob redo 7 --time 02:00:00$/);
  assert.match(failed("", { reason: { kind: "memory-limit" } }).nextStep, /--memory 4G$/);
  assert.match(failed("bash: a;b: command not found", { exitCode: 127 }).nextStep, /'a;b'/);
});

Deno.test("the advice for a missing file also fits a write into a missing directory", () => {
  const error = "FileNotFoundError: [Errno 2] No such file or directory: 'out/model.pt'";
  assert.match(failed(raise(error)).nextStep, /out\/model\.pt.*file or directory/);
});

Deno.test("each rule has a sample, and each sample gives its kind", () => {
  const table = Deno.readTextFileSync(new URL("../fixtures/cause-rules.tsv", import.meta.url));
  const unused = new Set(RULES);
  for (const row of table.trim().split("\n").slice(1)) {
    const [kind, gpus, message] = row.split("\t");
    const isException = /^[\w.]*(Error|Exception|Resources)\w*:/.test(message);
    const cause = failed(isException ? raise(message) : message, {}, { gpus: Number(gpus) });
    assert.equal(cause?.kind, kind, message);
    assert.doesNotMatch(cause.summary + cause.nextStep, /[{}]|undefined/);
    unused.delete(ruleFor(message, Number(gpus)));
  }
  assert.deepEqual([...unused].map(({ summary }) => summary), []);
});

const LIB = "/v/site-packages/lib.py";
/** Frames are `file:function`, outermost first. */
const traceback = (error, frames = ["t.py:<module>"], label = "") =>
  [
    "Traceback (most recent call last):",
    ...frames.map((frame) => frame.split(":")).flatMap(([file, name], n) => [
      `  File "${file}", line ${n + 1}, in ${name}`,
      "    raise MemoryError",
    ]),
    error,
  ].map((line) => `${label}${line}\n`).join("");
const caught = (error, label = "") => traceback(error, ["t.py:step"], label);
const FROM = "\nThe above exception was the direct cause of the following exception:\n\n";
const DURING = "\nDuring handling of the above exception, another exception occurred:\n\n";
const PEER = "RuntimeError: [pair.cc:534] Connection closed by peer [127.0.0.1]:5";
const BAD = "ValueError: bad shape";
const ENGINE = "RuntimeError: Engine core initialization failed. See root cause above.";
const vllm = (pid, level) => `(Worker_TP0 pid=${pid}) ${level} 01-02 03:04:05 [worker.py:6] `;
const interleave = (a, b) =>
  a.split("\n").map((line, n) => `${line}\n${b.split("\n")[n]}\n`).join("");
const box = (text) => `│ ${text.padEnd(76)} │\n`;
const steps = (count) => "step 1 loss 0.25 lr 0.001 tokens/s 12345\n".repeat(count);

/** The log, what its evidence must be (none, if there is no cause), its kind, and the exit code. */
const LOGS = {
  "the place is the last frame of the user's": [
    traceback(BAD, ["t.py:<module>", "m.py:forward", `${LIB}:call`]),
    /^ValueError: bad shape\nat m.py:2 in forward$/,
  ],
  "raised from a known error": [
    caught(OOM) + FROM + traceback("RuntimeError: step failed"),
    /step failed\ntorch.OutOf/,
    "gpu_out_of_memory",
  ],
  "a bug in the user's handler": [caught(OOM) + DURING + traceback(BAD), /^ValueError.*\nat/],
  "a library's clean-up fails too": [
    traceback("OSError: [Errno 28] No space left on device", [`${LIB}:save`]) + DURING +
    traceback("RuntimeError: file is closed"),
    /No space/,
    "disk_full",
  ],
  "a loader worker's error": [
    traceback("KeyError: Caught KeyError in DataLoader worker process 0.") + "Original " +
    traceback("KeyError: 3", [`${LIB}:loop`, "data.py:__getitem__"]),
    /^KeyError: 3\nat data.py:2/,
  ],
  "a pool's error": [
    `multiprocessing.pool.RemoteTraceback: \n"""\n${caught(BAD)}"""\n${FROM}${traceback(BAD)}`,
    /^ValueError: bad shape\nat t.py:1 in step$/,
  ],
  "spawn": [
    traceback("torch.multiprocessing.spawn.ProcessRaisedException: ") +
    `\n-- Process 1 terminated with the following error:\n${caught(BAD)}`,
    /^ValueError.*\nat t.py:1 in step/,
  ],
  "Ray": [
    traceback("ray.exceptions.RayTaskError(ValueError): ray::f() (pid=5, ip=10.0.0.1)") +
    `  File "task.py", line 9, in f\n    g()\n${BAD}\n`,
    /^ValueError.*\nat task.py:9/,
  ],
  "a group": [
    "  + Exception Group " +
    traceback("ExceptionGroup: all (2 sub-exceptions)", undefined, "  | ").slice(4) +
    `  +-+---------------- 1 ----------------\n${caught(BAD, "    | ")}` +
    `    +---------------- 2 ----------------\n${caught(OOM, "    | ")}    +--------------------\n`,
    /^ValueError.*\nat t.py:1 in step/,
  ],
  "a box with wrapped lines": [
    `╭${"─".repeat(21)} Traceback (most recent call last) ${"─".repeat(22)}╮\n` +
    ["t.py:4 in <module>", "", "❱ 4 f()", "", "/v/site-packa", "ges/x.py:5 in f"].map(box).join(
      "",
    ) +
    `╰${
      "─".repeat(78)
    }╯\nRuntimeError: while the model was being moved to its device: CUDA error: out\nof memory\n`,
    /out of memory\nat t.py:4/,
    "gpu_out_of_memory",
  ],
  "a syntax error": [
    `  File "t.py", line 3\n    x = (\n        ^\nSyntaxError: oops\n`,
    /oops\nat t.py:3$/,
  ],
  "a logger's margin": [traceback(BAD, undefined, "Jan 02 03:04:05 "), /^ValueError/],
  "errors at exit": [
    traceback(BAD) + `Exception ignored in: <function X.__del__>\n${caught(OOM)}` +
    `Exception in thread Thread-1:\n${caught(OOM)}Process Process-2:\n${caught("OSError: closed")}`,
    /^ValueError/,
  ],
  "a wrapper's farewell": [
    traceback(OOM) + "Training failed with exit code 1\n",
    /Tried/,
    "gpu_out_of_memory",
  ],
  "logged, then exit": [`ERROR:root:fatal\n${caught(BAD)}`, /^ValueError/],
  "logged, then work": [`ERROR:root:oops\n${caught(OOM)}${steps(1)}`],
  "logged, then a bar": [`${caught(OOM)} 50%|#  | 1/2 [00:01<00:01, 1it/s]\n`],
  "logged, then other output": [`ERROR:root:oops\n${traceback(OOM)}Saved the model\n`],
  "printed, then a message": [
    traceback(OOM) + "no data in x/\n",
    /^no data in x\/$/,
    "error_message",
  ],
  "a message behind a bar": [
    " 50%|#  | 1/2 [00:01<00:01, 1it/s]data is empty\n",
    /^data is empty$/,
    "error_message",
  ],
  "a message, and the bar's last drawing": [
    " 50%|#  | 1/2 [00:01<00:01, 1it/s]Loss is nan, stopping\n 50%|#  | 1/2 [00:02<00:02, 1it/s]\n",
    /^Loss is nan/,
    "nan_loss",
  ],
  "after a warning, with a long message": [
    `WARNING: slow\n${traceback(BAD)}Use one of these\n 50%|#  | 1/2 [00:01<00:01, 1it/s]\n`,
    /^ValueError/,
  ],
  "a logged import, then a message": [
    `WARNING: no kernels\n${traceback("ImportError: bad symbol")}Loading\ndata is empty\n`,
    /^data is empty$/,
    "error_message",
  ],
  "printed, then another exit code": [traceback(BAD) + "Loading\n", undefined, undefined, 3],
  "output that python -m held back": [
    traceback(BAD, ["<frozen runpy>:_run_module_as_main", "t.py:<module>"]) + steps(200),
    /^ValueError/,
  ],
  "printed, then indented steps": [traceback(OOM) + " iteration       5/     100 | lm loss: 2.1\n"],
  "TensorFlow's long message": [
    traceback("tensorflow.errors_impl.ResourceExhaustedError: Graph execution error:") +
    "\nDetected at node 'mul' defined at (most recent call last):\n" +
    '    File "t.py", line 9, in <module>\n      fit()\n'.repeat(60) +
    "Node: 'mul'\nfailed to allocate memory\n\t [[{{node mul}}]]\n",
    /failed to allocate memory\nat t.py:1/,
    "gpu_out_of_memory",
  ],
  "output that overtook the error": [`${OOM}\nseed 1\n`, /Tried/, "gpu_out_of_memory"],
  "a warning": ["x.py:1: UserWarning: No module named 'apex'\n  warn(\n"],
  "an optional module": ["No module named 'apex'\nLoading data\n"],
  "good news": ["test error: 0.12\n"],
  "C++": [
    "terminate called after throwing an instance of 'std::out_of_range'\n  what():  map::at\nAborted\n",
    /^what\(\): +map::at$/,
    "exception",
    134,
  ],
  "ranks that interleave": [
    interleave(traceback(BAD, undefined, "[rank1]: "), traceback(PEER, undefined, "[rank0]: ")) +
    torchrun(1),
    /^\[rank1\]: ValueError.*\nat t.py:1/,
  ],
  "ranks without labels": [
    interleave(traceback(BAD), traceback(PEER)) + torchrun(1),
    /^ValueError/,
  ],
  "a rank's error far above the tail": [
    steps(9000) + traceback(BAD, undefined, "[rank1]: ") + steps(50_000) +
    traceback(NCCL, undefined, "[rank0]: ") + torchrun(-6),
    /^\[rank1\]: ValueError/,
  ],
  "a handled error far above a timeout": [
    traceback(OOM) + steps(9000) + traceback(NCCL, undefined, "[rank1]: ") + torchrun(1),
    /NCCL/,
    "nccl_error",
  ],
  "a bystander only": [traceback(NCCL, undefined, "[rank0]: ") + torchrun(1)],
  "a worker's exit code": [steps(1) + torchrun(3), /exitcode: 3/, "worker_exited"],
  "a bystander's errors while it is stopped": [
    traceback(BAD) + steps(2) + "W0102 api.py:8] Sending process 8 closing signal SIGTERM\n" +
    "flushing\n".repeat(200) + traceback(OOM) + "upload failed: no answer\n" + torchrun(1),
    /^ValueError/,
  ],
  "a message whose point is on a later line": [
    traceback("ValueError: Exception encountered in call().") + "\nInput 0 has 100 columns\n",
    /\nInput 0 has 100 columns\n/,
  ],
  "an earlier attempt": [
    traceback(OOM, undefined, "[rank0]: ") + torchrun(1) + traceback(BAD, undefined, "[rank1]: ") +
    torchrun(1),
    /ValueError/,
  ],
  "a worker's bad argument": [
    "usage: t.py\nt.py: error: unrecognized arguments: --x\n" + torchrun(2),
    /unrecognized/,
    "bad_argument",
  ],
  "a worker's message, and a bystander": [
    "no shard for rank 1\n" + traceback(PEER, undefined, "[rank0]: ") + torchrun(1),
    /^no shard/,
    "error_message",
  ],
  "only in torchrun's summary": [
    torchrun(1) + "  traceback : " + traceback(BAD, undefined, "  ").trimStart(),
    /^ValueError/,
  ],
  "accelerate": [
    traceback(BAD) +
    traceback("subprocess.CalledProcessError: Command 'x' returned non-zero exit status 1.", [
      `${LIB}:<module>`,
    ]),
    /^ValueError/,
  ],
  "DeepSpeed with a long command": [
    `[ERROR] [launch.py:321:sigkill_handler] [${
      "'--x', ".repeat(900)
    }] exits with return code = -9\n`,
    /code = -9$/,
    "signal",
    247,
  ],
  "Lightning kills itself": [
    traceback(BAD, undefined, "[rank1]: ") +
    "[rank: 1] Child process with PID 5 terminated with code 1.\n",
    /ValueError/,
    "exception",
    137,
  ],
  "vLLM": [
    caught("ImportError: no kernels", vllm(5, "ERROR")) + `${vllm(5, "INFO")}Loading weights\n` +
    caught(OOM, vllm(6, "WARNING")) + caught(BAD, vllm(5, "ERROR")) + traceback(ENGINE),
    /^\(Worker_TP0 pid=5\) ValueError/,
  ],
  "a failure of its own after a launcher's": [
    traceback(OOM, undefined, "[rank1]: ") + torchrun(1) + traceback(BAD),
    /^ValueError/,
  ],
};

Deno.test("the error that ended the run is told from all others", () => {
  const misses = Object.entries(LOGS).flatMap(([name, [log, evidence, kind, exitCode]]) => {
    const cause = failed(log, { exitCode: exitCode ?? 1 });
    const isRight = evidence
      ? cause?.kind === (kind ?? "exception") && evidence.test(cause.evidence.join("\n"))
      : cause === undefined;
    return isRight ? [] : [`${name}: ${cause?.kind} ${cause?.evidence}`];
  });
  assert.deepEqual(misses, []);
});

Deno.test("the answer uses what is known of the job", () => {
  const noGpu = raise("RuntimeError: No CUDA GPUs are available");
  assert.match(failed(noGpu, {}, { gpus: 0 }).nextStep, /gjob redo 7 --gpus 1$/);
  const ordinal = raise("RuntimeError: CUDA error: invalid device ordinal");
  assert.match(failed(ordinal, {}, { gpus: 2 }).summary, /had 2 GPUs/);
  assert.match(failed(raise(BAD), {}, { snapshot: {} }).nextStep, /redo 7 --snapshot/);
});

Deno.test("any mix of logs gives a short answer whose summary holds nothing of them", () => {
  const lines = Object.values(LOGS).flatMap(([log]) => log.slice(-1500).split(/(?<=\n)/));
  const logs = fc.array(fc.constantFrom(...lines, "x".repeat(5000), "\r"), {
    maxLength: 80,
    size: "max",
  });
  fc.assert(
    fc.property(logs, fc.constantFrom(1, 2, 127, 134, 137), (pieces, exitCode) => {
      const { evidence = [], summary = "" } = failed(pieces.join(""), { exitCode }) ?? {};
      assert.ok(evidence.length <= 5 && evidence.every((line) => line.length <= 300));
      assert.doesNotMatch(summary, /bad shape|t\.py/);
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("only a bounded part of a huge log is read", () => {
  const piece = new TextEncoder().encode(traceback(PEER).repeat(1000));
  let total = 0;
  const read = (_, length) => {
    total += length;
    return piece.subarray(-length);
  };
  diagnose({ id: 1, spec: { gpus: 1 }, status: { state: "Failed", exitCode: 1 } }, {
    size: 2 ** 40,
    read,
  });
  assert.ok(total > 2 ** 20 && total < 2 ** 22, `${total} bytes`);
});
