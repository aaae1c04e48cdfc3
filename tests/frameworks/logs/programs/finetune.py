"""Hugging Face's Trainer: a "full" run, a "resumed" one, and two that fail."""

import sys
import tempfile
import time

import datasets
import torch
import transformers
from transformers import Trainer, TrainingArguments
from truth import Run

mode = sys.argv[1]
out = tempfile.mkdtemp(dir=".")


class Tiny(transformers.PreTrainedModel):
    config_class = transformers.GPT2Config

    def __init__(self, config):
        super().__init__(config)
        self.layer = torch.nn.Linear(1, 1)
        self.post_init()

    def forward(self, x, labels=None):
        if not self.training:
            time.sleep(0.05)
        logits = self.layer(x)
        if labels is None:
            return {"logits": logits}
        return {"loss": (logits - labels).square().mean(), "logits": logits}


class Pace(transformers.TrainerCallback):
    def on_train_begin(self, args, state, control, **rest):
        self.run = Run(state.max_steps, 20, state.global_step)

    def on_step_end(self, args, state, control, **rest):
        self.run.step()


def encode(row):
    time.sleep(0.004)
    if mode == "unlabelled":
        return {"x": [row["n"] / 600]}
    return {"x": [row["n"] / 600], "labels": [1.0]}


transformers.logging.disable_progress_bar()
Tiny(transformers.GPT2Config()).save_pretrained(f"{out}/base")
transformers.logging.enable_progress_bar()
rows = datasets.Dataset.from_dict({"n": range(600)}).map(encode)
model = Tiny.from_pretrained(f"{out}/base")
common = {"output_dir": out, "use_cpu": True, "report_to": "none", "logging_steps": 25}

checkpoint = None
if mode == "resumed":
    earlier = TrainingArguments(max_steps=300, disable_tqdm=True, **common)
    trainer = Trainer(model, earlier, train_dataset=rows)
    trainer.remove_callback(transformers.PrinterCallback)
    transformers.logging.disable_progress_bar()
    trainer.train()
    transformers.logging.enable_progress_bar()
    checkpoint = f"{out}/checkpoint-300"
if mode == "outdated":
    TrainingArguments(evaluation_strategy="epoch", **common)

arguments = TrainingArguments(
    num_train_epochs=6, eval_strategy="steps", eval_steps=100, save_steps=100, **common
)
held_out = rows.select(range(240))
trainer = Trainer(model, arguments, train_dataset=rows, eval_dataset=held_out, callbacks=[Pace()])
trainer.train(resume_from_checkpoint=checkpoint)
