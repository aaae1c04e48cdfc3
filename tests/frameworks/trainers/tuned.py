"""One run of a sweep: tuned.py FRAMEWORK LR WIDTH. It saves the framework's own validation losses."""

import json
import os
import sys

import torch

framework, lr, width = sys.argv[1], float(sys.argv[2]), int(sys.argv[3])
EPOCHS = 4
torch.manual_seed(0)
inputs = torch.rand(320, 4)
targets = (3 * inputs).sin().sum(dim=1, keepdim=True)
rows = list(zip(inputs, targets))


def network():
    return torch.nn.Sequential(torch.nn.Linear(4, width), torch.nn.Tanh(), torch.nn.Linear(width, 1))


def with_keras():
    import keras

    keras.utils.set_random_seed(0)
    layers = [keras.Input((4,)), keras.layers.Dense(width, "tanh"), keras.layers.Dense(1)]
    model = keras.Sequential(layers)
    model.compile(optimizer=keras.optimizers.SGD(lr), loss="mse")
    return model.fit(inputs, targets, epochs=EPOCHS, validation_split=0.2).history["val_loss"]


def with_lightning():
    import lightning

    losses = []

    class Model(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.net = network()

        def training_step(self, batch, _):
            return torch.nn.functional.mse_loss(self.net(batch[0]), batch[1])

        def validation_step(self, batch, index):
            self.log("val_loss", self.training_step(batch, index), prog_bar=True)

        def on_train_epoch_end(self):
            losses.append(self.trainer.callback_metrics["val_loss"].item())

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), lr)

    loaders = [torch.utils.data.DataLoader(part, 32) for part in (rows[:256], rows[256:])]
    lightning.Trainer(max_epochs=EPOCHS, logger=False, enable_checkpointing=False).fit(Model(), *loaders)
    return losses


def with_transformers():
    import transformers

    class Model(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.net = network()

        def forward(self, x, labels):
            return {"loss": torch.nn.functional.mse_loss(self.net(x), labels)}

    arguments = transformers.TrainingArguments(
        f"out-{os.getpid()}",
        learning_rate=lr,
        num_train_epochs=EPOCHS,
        eval_strategy="epoch",
        save_strategy="no",
        use_cpu=True,
        report_to="none",
    )
    data = [{"x": x, "labels": y} for x, y in rows]
    trainer = transformers.Trainer(Model(), arguments, train_dataset=data[:256], eval_dataset=data[256:])
    trainer.train()
    return [entry["eval_loss"] for entry in trainer.state.log_history if "eval_loss" in entry]


losses = globals()[f"with_{framework}"]()
with open(f"losses-{os.environ['GFLOW_JOB_ID']}.json", "w") as file:
    json.dump(losses, file)
