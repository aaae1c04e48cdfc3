/**
 * The failures that are recorded, with their model-labelled causes. `say` and `notSay` are what
 * `gjob why` must and must not print, in any letter case.
 */

const failure = (name, command, cause, say, notSay) => ({ name, command, cause, say, notSay });
const TORCHRUN = "warm $VIRTUAL_ENV/bin/torchrun --standalone --nproc-per-node 2";

// deno-fmt-ignore
export const FAILURES = [
  failure("torchrun_raises", `${TORCHRUN} ddp.py`, "rank 1: IndexError; rank 0 only lost its peer", /list index out of range/, /ChildFailedError|closed by peer|reset by peer/),
  failure("torchrun_exits", `${TORCHRUN} ddp_bystander.py exit`, "rank 1 exited with code 3 and no message", /(code|status|exit\w*)\W+3\b/, /ChildFailedError|SIGTERM/),
  failure("torchrun_chatty", `${TORCHRUN} ddp_bystander.py raise`, "rank 1: ZeroDivisionError, while rank 0 logs handled errors", /division by zero/, /ChildFailedError|SIGTERM|TimeoutError/),
  failure("worker_raises", "warm loader.py label", "ValueError in a DataLoader worker", /invalid literal/, /killed/),
  failure("worker_missing_file", "warm loader.py file", "missing file, in a DataLoader worker", /000013\.jpg/, /killed/),
  failure("worker_collate", "warm loader.py ragged", "tensors of unequal size in a batch", /equal size|not resizable/, /killed/),
  failure("worker_killed", "warm loader.py kill", "DataLoader worker killed by SIGKILL", /worker/, /shared memory/),
  failure("lightning_validation", "warm lit_broken.py validation", "label out of range in validation", /out of bounds/),
  failure("lightning_monitor", "warm lit_broken.py monitor", "early stopping on a metric that is not logged", /val_acc/),
  failure("trainer_no_loss", "warm finetune.py unlabelled", "the model returned no loss", /did not return a loss/),
  failure("trainer_old_argument", "warm finetune.py outdated", "unknown keyword argument", /evaluation_strategy/),
  failure("hub_uncached", "warm pretrained.py", "Hugging Face model not cached, offline", /cached|offline/),
  failure("keras_shape", "warm fit_broken.py", "input of the wrong shape", /incompatible/),
  failure("state_dict", "warm restore.py keys", "checkpoint does not fit the model", /state_dict|size mismatch/),
  failure("checkpoint_cut", "warm restore.py cut", "checkpoint is cut short", /zip archive|central directory|corrupt/, /disk full/),
  failure("nan_anomaly", "python diverge.py", "NaN in backward", /\bnan\b/),
  failure("optuna_trial", "warm tune.py broken", "ValueError in a trial", /divisible/),
  failure("hydra_raises", "python app.py lr=-1", "ValueError in a Hydra application", /learning rate must be positive/),
  failure("hydra_missing_key", "python app.py lr=0.1", "key is not in the Hydra config", /warmup/),
  failure("chained_from", "python mistakes.py settings", "RuntimeError, raised from a JSON error", /cannot read the settings|Expecting property name/),
  failure("chained_during", "python mistakes.py vocabulary", "AttributeError while handling a KeyError", /unk_id/),
  failure("handled_then_real", "python mistakes.py metrics", "TypeError (the out of memory before it was handled)", /not JSON serializable/, /out of memory/),
  failure("handled_import", "python mistakes.py attention", "ValueError (the missing module was handled)", /not enough values/, /missing module|xformers/),
  failure("warning_then_exit", "python mistakes.py gives_up", "exit code 4 and no error (only warnings)", /(code|status|exit\w*)\W+4\b/, /deprecated|\bnan\b|driver/),
  failure("exit_message", "python mistakes.py refuses", "sys.exit message", /already has results/),
  failure("assertion", "python mistakes.py splits", "AssertionError with a message", /overlap/),
  failure("assertion_bare", "python mistakes.py batches", "AssertionError without a message", /assert/),
  failure("key_error", "python mistakes.py columns", "KeyError", /KeyError.*label/),
  failure("open_files", "python mistakes.py shards", "too many open files", /open files/, /missing file/),
  failure("nan_loss", "python mistakes.py explodes", "the loss became NaN", /\bnan\b/),
  failure("disk_full", "python mistakes.py saves", "disk full", /disk|no space/),
  failure("thread_then_real", "python mistakes.py uploads", "NameError (the thread's error did not end the run)", /schedular/, /ConnectionError|tracking server/),
  failure("bad_choice", "python mistakes.py options --optimizer adamax", "bad command-line argument", /invalid choice/),
  failure("subprocess", "python mistakes.py stages", "KeyError in a child process, run with check=True", /label|non-zero exit/),
  failure("rich_traceback", "python pretty.py", "KeyError in a rich traceback", /resnet51/),
  failure("no_script", "python trian.py", "missing script", /trian\.py/),
  failure("bash_not_found", "bash pipeline.sh", "command not found", /deepspeeed/),
  { ...failure("key_error_no_terminal", "python mistakes.py columns", "KeyError", /KeyError.*label/), noTerminal: true },
];
