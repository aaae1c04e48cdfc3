"""Hugging Face's Trainer on a tiny GPT-2. enable_jit_checkpoint saves, or SaveOnStop in ranks."""

import os
import signal

import torch
import transformers
import witness
from transformers.trainer_utils import get_last_checkpoint


class Pace(transformers.TrainerCallback):
    def on_step_end(self, args, state, control, **rest):
        witness.pace(state.global_step)


class SaveOnStop(transformers.TrainerCallback):
    def __init__(self):
        self.asked = False
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "asked", True))

    def on_step_end(self, args, state, control, **rest):
        votes = torch.tensor(int(self.asked), device=args.device)
        torch.distributed.all_reduce(votes)
        if votes > 0:
            control.should_save = control.should_training_stop = True


def train():
    has_ranks = "LOCAL_RANK" in os.environ
    config = transformers.GPT2Config(
        vocab_size=16, n_positions=8, n_embd=8, n_layer=1, n_head=1, bos_token_id=0, eos_token_id=0
    )
    arguments = transformers.TrainingArguments(
        output_dir="out",
        enable_jit_checkpoint=not has_ranks,
        save_strategy="no",
        max_steps=witness.STEPS,
        logging_steps=10,
        use_cpu=True,
        report_to="none",
    )
    texts = [{"input_ids": row, "labels": row} for row in torch.randint(16, (4096, 8))]
    model = transformers.GPT2LMHeadModel(config)
    callbacks = [Pace(), SaveOnStop()] if has_ranks else [Pace()]
    transformers.Trainer(model, arguments, train_dataset=texts, callbacks=callbacks).train()


def load():
    directory = get_last_checkpoint("out")
    _, problems = transformers.GPT2LMHeadModel.from_pretrained(directory, output_loading_info=True)
    assert not any(problems.values()), problems
    assert torch.load(f"{directory}/optimizer.pt")["state"]
    state = transformers.TrainerState.load_from_json(f"{directory}/trainer_state.json")
    return state.global_step, f"{directory}/model.safetensors"


if __name__ == "__main__":
    witness.main(train, load)
