"""A loop with spawned DataLoader workers. Asked to stop, it still needs them for a few batches."""

import plain
import torch
import witness
from tqdm import tqdm

# More than the workers have fetched ahead.
LAST_BATCHES = 8


def train():
    stop = plain.Stop()
    model = plain.new_model()
    rows = torch.randn(witness.STEPS, 4)
    loader = torch.utils.data.DataLoader(rows, num_workers=2, multiprocessing_context="spawn")
    since_asked = 0
    bar = tqdm(loader)
    for step, batch in enumerate(bar):
        bar.set_postfix(loss=plain.learn(model, batch))
        witness.pace(step)
        since_asked += stop.asked
        if since_asked > LAST_BATCHES:
            break
    plain.save(model, step)


if __name__ == "__main__":
    witness.main(train, plain.load)
