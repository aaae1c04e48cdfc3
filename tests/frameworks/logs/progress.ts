/**
 * The runs whose progress is recorded. `hasTotal`: the log shows the whole job's length before it
 * ends. `warm` is `python` with the frameworks already imported.
 */

const whole = (name, command, more = {}) => ({ name, command, hasTotal: true, ...more });
const partial = (name, command, more = {}) => ({ name, command, hasTotal: false, ...more });
const noTerminal = { noTerminal: true };

export const PROGRESS = [
  whole("trainer_full", "warm finetune.py full"),
  whole("trainer_resumed", "warm finetune.py resumed"),
  whole("trainer_no_terminal", "warm finetune.py full", noTerminal),
  whole("lightning_rich_long_epochs", "warm lit.py rich --batches 2000 --epochs 2"),
  whole("lightning_rich_one_epoch", "warm lit.py rich --batches 1200 --epochs 1"),
  partial("lightning_rich_max_steps", "warm lit.py rich --batches 250 --steps 900"),
  partial("lightning_tqdm_long_epochs", "warm lit.py tqdm --batches 1500 --epochs 2"),
  partial("lightning_tqdm_one_epoch", "warm lit.py tqdm --batches 400 --epochs 1"),
  partial("lightning_tqdm_max_steps", "warm lit.py tqdm --batches 120 --steps 420"),
  whole("keras_verbose1_long_epochs", "warm fit.py 1 2000 2"),
  whole("keras_verbose2_long_epochs", "warm fit.py 2 1000 5"),
  whole("keras_no_terminal", "warm fit.py 1 100 6", noTerminal),
  whole("tqdm_nested", "python bars.py nested"),
  whole("tqdm_per_epoch", "python bars.py per_epoch"),
  partial("tqdm_leave_false", "python bars.py leave_false"),
  whole("tqdm_validation", "python bars.py with_validation"),
  whole("tqdm_initial", "python bars.py resumed"),
  whole("tqdm_unit_scale", "python bars.py tokens"),
  whole("tqdm_no_terminal", "python bars.py with_validation", noTerminal),
  whole("tqdm_epoch_before", "python bars.py epoch_before"),
  whole("tqdm_epoch_after", "python bars.py epoch_after"),
  whole("tqdm_slows_down", "python bars.py slows_down"),
  partial("download_then_silence", "python bars.py download"),
  whole("k_fold", "python bars.py folds"),
  whole("rich_tasks", "python rich_tasks.py"),
  partial("printed_nanogpt", "python printed.py nanogpt"),
  whole("printed_timm", "python printed.py timm"),
  partial("printed_torchvision", "python printed.py torchvision"),
  whole("printed_megatron", "python printed.py megatron"),
  partial("printed_mmengine_epochs", "python printed.py mmengine_epochs"),
  whole("printed_mmengine_iterations", "python printed.py mmengine_iterations"),
  partial("printed_fairseq", "python printed.py fairseq"),
  whole("printed_from_zero", "python printed.py from_zero"),
  whole("printed_to_last_index", "python -u printed.py to_last_index", noTerminal),
  whole("optuna_bar", "warm tune.py study"),
  partial("optuna_trial_bars", "warm tune.py trials"),
  whole("two_ranks", "warm $VIRTUAL_ENV/bin/torchrun --standalone --nproc-per-node 2 ranks.py"),
];
