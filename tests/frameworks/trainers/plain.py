"""What the hand-written PyTorch loops share: a model, its checkpoint, and a handler that sets a flag."""

import signal

import torch
import witness

CHECKPOINT = "model.pt"


class Stop:
    def __init__(self):
        self.asked = False
        signal.signal(signal.SIGINT, self.ask)
        signal.signal(signal.SIGTERM, self.ask)

    def ask(self, number, frame):
        self.asked = True


def new_model():
    return torch.nn.Linear(4, 1)


def learn(model, batch):
    """Without torch.optim, whose imports take longer than all the rest."""
    model.zero_grad()
    loss = model(batch).square().mean()
    loss.backward()
    for parameter in model.parameters():
        parameter.data -= 0.01 * parameter.grad
    return loss.item()


def save(model, step):
    witness.slow_disk()
    torch.save({"model": model.state_dict(), "step": step}, CHECKPOINT)


def load():
    checkpoint = torch.load(CHECKPOINT)
    new_model().load_state_dict(checkpoint["model"])
    return checkpoint["step"], CHECKPOINT
