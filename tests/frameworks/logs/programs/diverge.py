"""Takes the root of a negative number, with anomaly detection on."""

import torch

torch.autograd.set_detect_anomaly(True)
variance = torch.tensor([2.5], requires_grad=True)
for step in range(10):
    loss = (variance - step).sqrt().sum()
    print(f"step {step} loss {loss.item():.3f}")
    loss.backward()
