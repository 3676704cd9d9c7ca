"""The twin of `imgrecon.fitted.network` in torch, and how it is fitted."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from imgrecon.fitted.network import MOST_DEVIATIONS

MEMBERS = 5
"""Each leaves out a fold of the cases, on which it can then be judged."""
_BATCH, _RATE, _DECAY = 128, 5e-3, 0.15
_JITTER = 0.25  # noise on the features, in their deviations, against learning cases by heart

Cost = Callable[[Tensor, Tensor], Tensor]
"""From outputs (member, case, row, output) and those cases' numbers to one number."""


class Ensemble(nn.Module):
    def __init__(self, features: NDArray, row_features: int, width: int, outputs: int) -> None:
        super().__init__()
        self.mean, self.deviation = features.mean(axis=0), features.std(axis=0) + 0.02

        def weights(inputs: int, outputs: int, gain: float) -> nn.Parameter:
            return nn.Parameter(gain * torch.randn(MEMBERS, inputs, outputs) / inputs**0.5)

        self.layers = nn.ParameterDict(
            {
                "common": weights(len(self.mean), width, 0.5),
                "rows": weights(row_features, width, 0.5),
                "bias": weights(1, width, 0.1),
                "hidden": weights(width, width, 0.5),
                "hidden_bias": weights(1, width, 0.1),
                "output": weights(width, outputs, 0.1),
                "skip": weights(len(self.mean), outputs, 0),
                "output_bias": weights(1, outputs, 0),
            }
        )

    def standardised(self, features: NDArray) -> Tensor:
        standard = ((features - self.mean) / self.deviation).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)
        return torch.tensor(standard, dtype=torch.float32)

    def forward(self, common: Tensor, rows: Tensor) -> Tensor:
        """From (member, case, feature) and (member, case, row, feature)."""

        def layer(inputs: Tensor, name: str) -> Tensor:
            return (inputs.flatten(1, 2) @ self.layers[name]).unflatten(1, inputs.shape[1:3])

        def bias(name: str) -> Tensor:
            return self.layers[name][:, None]

        common = common[:, :, None]
        hidden = nn.functional.silu(layer(common, "common") + bias("bias") + layer(rows, "rows"))
        hidden = hidden + nn.functional.silu(layer(hidden, "hidden") + bias("hidden_bias"))
        return layer(hidden, "output") + layer(common, "skip") + bias("output_bias")

    def arrays(self, name: str) -> dict[str, NDArray]:
        """What `imgrecon.fitted.network.evaluate` reads."""
        layers = {key: own.detach().numpy().astype(np.float16) for key, own in self.layers.items()}
        scaling = {"mean": np.float32(self.mean), "deviation": np.float32(self.deviation)}
        return {f"{name}.{key}": np.asarray(own) for key, own in (layers | scaling).items()}


def fitted(
    features: NDArray,
    rows: NDArray,
    cost: Cost,
    width: int,
    start: list[float],
    steps: int,
    jitter: float = _JITTER,
    row_jitter: float = 0.0,
) -> tuple[Ensemble, NDArray]:
    """The ensemble, whose outputs begin at `start`, and each case's outputs out of fold."""
    torch.manual_seed(0)
    network = Ensemble(features, rows.shape[-1], width, len(start))
    network.layers["output_bias"].data += torch.tensor(start)
    common, own_rows = network.standardised(features), torch.tensor(rows, dtype=torch.float32)
    cases = torch.arange(len(features))
    folds = [cases[cases % MEMBERS != member] for member in range(MEMBERS)]

    matrices = [own for key, own in network.layers.items() if "bias" not in key]
    biases = [own for key, own in network.layers.items() if "bias" in key]
    groups: list[dict[str, Any]] = [{"params": matrices}, {"params": biases, "weight_decay": 0}]
    optimiser = torch.optim.AdamW(groups, weight_decay=_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, steps, pct_start=0.1)
    for _ in range(steps):
        batch = torch.stack([fold[torch.randint(len(fold), (_BATCH,))] for fold in folds])
        jittered = common[batch] + jitter * torch.randn(*batch.shape, common.shape[1])
        chosen = own_rows[batch]
        chosen = chosen + row_jitter * torch.randn_like(chosen) if row_jitter else chosen
        optimiser.zero_grad()
        cost(network(jittered, chosen), batch).backward()
        optimiser.step()
        schedule.step()

    with torch.no_grad():
        outputs = [
            network(common[None, part], own_rows[None, part])[part % MEMBERS, range(len(part))]
            for part in cases.split(_BATCH)
        ]
    return network, torch.cat(outputs).numpy()
