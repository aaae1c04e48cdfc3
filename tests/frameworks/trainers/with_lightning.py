"""Lightning, in $DEVICES processes with $WORKERS DataLoader workers. Only save_on_exception saves."""

import os

import lightning
import torch
import witness
from lightning.pytorch.callbacks import ModelCheckpoint

CHECKPOINT = "out/model.ckpt"


class Model(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(4, 1)

    def training_step(self, batch):
        witness.pace(self.global_step)
        loss = self.layer(batch).square().mean()
        self.log("loss", loss, prog_bar=True)
        return loss

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.01)

    def on_save_checkpoint(self, checkpoint):
        witness.slow_disk()


def train():
    saver = ModelCheckpoint("out", "model", save_on_exception=True, every_n_epochs=0)
    trainer = lightning.Trainer(
        accelerator="cpu",
        devices=int(os.environ.get("DEVICES", 1)),
        max_steps=witness.STEPS,
        callbacks=[saver],
        logger=False,
    )
    workers = int(os.environ.get("WORKERS", 0))
    rows = torch.randn(witness.STEPS, 4)
    trainer.fit(Model(), torch.utils.data.DataLoader(rows, num_workers=workers))


def load():
    Model.load_from_checkpoint(CHECKPOINT)
    return torch.load(CHECKPOINT)["global_step"], CHECKPOINT


if __name__ == "__main__":
    witness.main(train, load)
