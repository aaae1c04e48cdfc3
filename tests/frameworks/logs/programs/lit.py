"""Lightning, with either of its bars, and validation after each epoch."""

import argparse
import time

import lightning
import torch
from lightning.pytorch.callbacks import RichProgressBar, TQDMProgressBar
from torch.utils.data import DataLoader
from truth import Run

parser = argparse.ArgumentParser()
parser.add_argument("bar", choices=["rich", "tqdm"])
parser.add_argument("--batches", type=int)
parser.add_argument("--epochs", type=int)
parser.add_argument("--steps", type=int, default=-1)
args = parser.parse_args()
run = Run(args.epochs * args.batches if args.epochs else args.steps, 18)


class Model(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(1, 1)

    def training_step(self, batch, index):
        loss = run.step()
        if index % 50 == 0:
            self.log("train_loss", loss, prog_bar=True)

    def validation_step(self, batch):
        time.sleep(0.05)

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.01)


trainer = lightning.Trainer(
    accelerator="cpu",
    max_epochs=args.epochs,
    max_steps=args.steps,
    callbacks=[RichProgressBar() if args.bar == "rich" else TQDMProgressBar()],
    logger=False,
    enable_checkpointing=False,
)
trainer.fit(Model(), DataLoader(range(args.batches)), DataLoader(range(25)))
