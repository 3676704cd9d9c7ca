"""Fit the network that ends a solve once it is within 0.05 dB of the minimiser."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from imgrecon.solvers.stopping import ALLOWED, FITTED_STEPS
from training.network import fitted
from training.runs import Run

_QUANTILE = 0.85  # of the gap, which the network learns
_TOO_EARLY = 0.01  # share of the cases that it may end further away than is allowed
_WIDTH, _JITTER = 48, 0.02


class Ending(NamedTuple):
    too_early: float
    steps: float


def fit(runs: Run, steps: int) -> tuple[dict[str, NDArray], dict[str, float]]:
    """The file's arrays, and figures out of fold."""
    asked = ~np.isnan(runs.gaps)
    # Only gaps near the allowed one matter.
    wanted = np.log10(np.nan_to_num(runs.gaps / ALLOWED, nan=1).clip(0.1, 10))
    wanted_, shares = (
        torch.tensor(each, dtype=torch.float32)
        for each in (wanted, asked / np.sqrt(asked.sum(axis=1, keepdims=True) + 1))
    )

    def pinball(outputs: Tensor, cases: Tensor) -> Tensor:
        error = wanted_[cases] - outputs[..., 0]
        return (shares[cases] * error * (_QUANTILE - (error < 0).float())).sum(dim=-1).mean()

    mean, deviation = runs.rows[asked].mean(axis=0), runs.rows[asked].std(axis=0) + 1e-3
    rows = (runs.rows - mean) / deviation * asked[..., None]
    network, outputs = fitted(runs.features, rows, pinball, _WIDTH, [0.0], steps, _JITTER)
    # The first layer takes over the rows' scaling.
    first = network.layers["rows"].data
    first /= torch.tensor(deviation[:, None], dtype=first.dtype)
    network.layers["bias"].data -= torch.tensor(mean[None], dtype=first.dtype) @ first

    def ending(most: float) -> Ending:
        ends = asked & (outputs[..., 0] < most)
        first, early = ends.argmax(axis=1), ends.any(axis=1)
        missed = early & (runs.gaps[np.arange(len(first)), first] > ALLOWED)
        taken = np.where(early, first + FITTED_STEPS.start, runs.steps)
        return Ending(missed.mean(), np.exp(np.log(taken).mean()))

    levels = np.linspace(-1, 0.5, 151)
    most = max((at for at in levels if ending(at).too_early <= _TOO_EARLY), default=levels[0])
    figures = {
        "steps by the default tol": ending(-np.inf).steps,
        "steps with the fitted stop": ending(most).steps,
        "share that it ends too early": ending(most).too_early,
        "most_gap": most,
    }
    return network.arrays("gap") | {"most_gap": np.asarray(most, np.float32)}, figures
