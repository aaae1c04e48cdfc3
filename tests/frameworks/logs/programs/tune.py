"""An Optuna study, with its own bar ("study"), a bar for each trial, or a trial that fails."""

import sys

import optuna
from tqdm import trange
from truth import Run

mode = sys.argv[1]
run = Run(12 * 30)


def objective(trial):
    trial.suggest_float("lr", 1e-5, 1e-1, log=True)
    if mode == "broken" and trial.number == 2:
        raise ValueError("hidden size 100 is not divisible by 8 heads")
    epochs = trange(30, desc="Epoch", ncols=90) if mode == "trials" else range(30)
    return min(run.step() for _ in epochs)


optuna.create_study().optimize(objective, n_trials=12, show_progress_bar=mode == "study")
