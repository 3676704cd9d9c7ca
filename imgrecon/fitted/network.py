"""The small fitted networks, run with NumPy. `training/network.py` has their twin in torch."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

MOST_DEVIATIONS = 5.0
"""A feature beyond this is like nothing that was fitted, and counts as if it were this far."""


def evaluate(
    numbers: Mapping[str, NDArray], name: str, features: NDArray, rows: NDArray
) -> NDArray:
    """For each of `rows` beside the common `features`, the mean output of several perceptrons."""

    def layer(inputs: NDArray, which: str) -> NDArray:
        return inputs @ numbers[f"{name}.{which}"]

    standard = (features - numbers[f"{name}.mean"]) / numbers[f"{name}.deviation"]
    common = standard.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)[None].astype(np.float32)
    rows = rows.astype(np.float32)
    hidden = _silu(layer(common, "common") + layer(rows, "rows") + numbers[f"{name}.bias"])
    hidden = hidden + _silu(layer(hidden, "hidden") + numbers[f"{name}.hidden_bias"])
    outputs = layer(hidden, "output") + layer(common, "skip") + numbers[f"{name}.output_bias"]
    return outputs.sum(axis=0, dtype=float) / len(outputs)


def _silu(x: NDArray) -> NDArray:
    return x * (1 + np.tanh(x / 2)) / 2
