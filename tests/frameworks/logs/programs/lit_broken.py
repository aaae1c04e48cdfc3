"""Lightning, with a wrong label in "validation", or a "monitor" of a metric that is not logged."""

import sys

import lightning
import torch
from lightning.pytorch.callbacks import EarlyStopping
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader


class Classifier(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.head = torch.nn.Linear(4, 3)

    def training_step(self, batch):
        return cross_entropy(self.head(batch[0]), batch[1])

    def validation_step(self, batch):
        self.log("val_loss", cross_entropy(self.head(batch[0]), batch[1]))

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.01)


rows = [(torch.randn(4), i % 3) for i in range(20)]
extra = [(torch.randn(4), 7)] if sys.argv[1] == "validation" else []
trainer = lightning.Trainer(
    max_epochs=3, callbacks=[EarlyStopping("val_acc")], logger=False, enable_checkpointing=False
)
trainer.fit(Classifier(), DataLoader(rows), DataLoader(rows + extra))
