"""The small fitted networks, run with NumPy. `training/network.py` has their twin in torch."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

MOST_DEVIATIONS = 5.0
"""A feature beyond this is like nothing that was fitted, and counts as if it were this far."""


def evaluate(
    numbers: Mapping[str, NDArray], name: str, features: NDArray, rows: NDArray
) -> NDArray:
    """For each of `rows` beside the common `features`, the mean output of several perceptrons."""
    return with_features(numbers, name, features)(rows)


def with_features(
    numbers: Mapping[str, NDArray], name: str, features: NDArray
) -> Callable[[NDArray], NDArray]:
    """`evaluate`, for rows that come one after another."""

    def layer(inputs: NDArray, which: str) -> NDArray:
        return inputs @ numbers[f"{name}.{which}"]

    standard = (features - numbers[f"{name}.mean"]) / numbers[f"{name}.deviation"]
    common = standard.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)[None].astype(np.float32)
    first = layer(common, "common") + numbers[f"{name}.bias"]
    last = layer(common, "skip") + numbers[f"{name}.output_bias"]

    def outputs(rows: NDArray) -> NDArray:
        hidden = _silu(first + layer(rows.astype(np.float32), "rows"))
        hidden += _silu(layer(hidden, "hidden") + numbers[f"{name}.hidden_bias"])
        return np.add.reduce(layer(hidden, "output") + last, dtype=float) / len(last)

    return outputs


def _silu(x: NDArray) -> NDArray:
    half = 0.5 * x
    return half + half * np.tanh(half)
