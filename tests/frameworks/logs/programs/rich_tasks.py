"""rich's Progress, with a task each for the epochs, the batches and the validation."""

import time

from rich.progress import MofNCompleteColumn, Progress
from truth import Run

run = Run(5 * 200, 22)
with Progress(*Progress.get_default_columns(), MofNCompleteColumn()) as progress:
    epochs = progress.add_task("[red]Epochs", total=5)
    batches = progress.add_task("[green]Training", total=200)
    for epoch in range(5):
        progress.reset(batches)
        for _ in range(200):
            loss = run.step()
            progress.advance(batches)
        validation = progress.add_task("[cyan]Validation", total=20)
        for _ in range(20):
            time.sleep(0.05)
            progress.advance(validation)
        progress.remove_task(validation)
        progress.console.print(f"loss {loss:.3f}")
        progress.advance(epochs)
