"""Fit the network that expects each candidate's gain, and the gains from which one is used."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from imgrecon.blind.signs import fills_limit
from imgrecon.blind.verdict import WEIGHTS
from imgrecon.fitted.network import MOST_DEVIATIONS
from training.candidates import Trial
from training.network import fitted

_WIDTH, _JITTER = 48, 0.25
_BANDWIDTH = 0.35
_WORST = -4.0  # in dB: a greater loss is no worse
_HARM, _RISK = -0.3, 0.15  # in dB, and the chance of such a loss from which the user is warned


def fit(trials: Trial, steps: int) -> tuple[dict[str, NDArray], dict[str, float]]:
    """The file's arrays, and figures out of fold."""
    there = ~np.isnan(trials.gains[..., 0])
    mean, deviation = trials.rows[there].mean(axis=0), trials.rows[there].std(axis=0) + 0.02
    rows = ((trials.rows - mean) / deviation).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS)
    gains = np.nan_to_num(trials.gains, nan=_WORST).clip(_WORST)
    # However little it changes, a PSF is wrong for a sharp picture.
    gains[~trials.blurred] = gains[~trials.blurred].clip(max=2 * _HARM)
    rivals = there & (np.arange(there.shape[1]) < there.shape[1] - 1)
    # The arsinh makes a tenth of a dB count where a candidate is about to be refused.
    wanted, there_, rivals_, best, blurred = (
        torch.tensor(each, dtype=torch.float32)
        for each in (np.arcsinh(gains), there, rivals, gains.max(axis=2), trials.blurred)
    )

    def cost(outputs: Tensor, cases: Tensor) -> Tensor:
        curves, counts = outputs[..., :-1], there_[cases]
        errors = curves - wanted[cases]
        level = errors.mean(dim=-1)
        # The best weight matters only for a kernel that is worth using.
        shape = (errors - level[..., None]).square().mean(dim=-1) * (best[cases] > 0)
        odds = functional.binary_cross_entropy_with_logits(
            outputs[..., -1], blurred[cases, None].expand_as(counts), reduction="none"
        )
        own = (counts * (level.square() + 8 * shape + 0.3 * odds)).sum() / counts.sum()
        shares = (6 * curves.amax(dim=-1) - 1e3 * (1 - rivals_[cases])).softmax(dim=-1)
        return own - 0.3 * (shares * best[cases].relu()).sum(dim=-1).mean()

    common, start = np.zeros((len(rows), 1)), [0.0] * (len(WEIGHTS) + 1)
    network, outputs = fitted(common, rows, cost, _WIDTH, start, steps, 0, _JITTER)
    curves, cases = np.sinh(outputs[..., :-1]), np.arange(len(rows))
    chosen = np.where(rivals & ~fills_limit(trials.rows), curves.max(axis=2), -np.inf).argmax(
        axis=1
    )
    expected = curves[cases, chosen].max(axis=1)
    gained = trials.gains[cases, chosen, curves[cases, chosen].argmax(axis=1)]

    seems_blurred, hurt = (outputs[..., -1] * rivals).sum(axis=1) > 0, trials.blurred

    # The gains are noisy, so the chances of help and of harm are smoothed over the expected.
    levels, places = np.linspace(0.1, 4, 40), np.arcsinh(expected[seems_blurred])
    near = np.exp(-np.square((np.arcsinh(levels)[:, None] - places) / _BANDWIDTH) / 2) + 1e-9
    near /= near.sum(axis=1, keepdims=True)
    outcomes = gained[seems_blurred].clip(_WORST)
    least = levels[(near @ (outcomes > 0) > 0.5).argmax()]
    sure = max(levels[near @ (outcomes < _HARM) > _RISK], default=least)
    used = seems_blurred & (expected > least)
    possible = np.where(rivals, gains.max(axis=2), 0).max(axis=1).clip(0)
    numbers = {"least_gain": least, "sure_gain": sure}
    figures = {
        "share of the blurred that get a PSF": used[hurt].mean(),
        "share of the blurred that lose over 0.3 dB": (used & (gained < _HARM))[hurt].mean(),
        "share of the sharp that lose over 4 dB": (used & (gained < _WORST))[~hurt].mean(),
        "mean gain of the blurred, dB": (gained.clip(_WORST) * used)[hurt].mean(),
        "the same with the best candidate and weight, dB": possible[hurt].mean(),
        "the same with the search's last kernel, dB": gains[hurt, 0].max(axis=1).mean(),
        **numbers,
    }
    scaling = {"row_mean": mean, "row_deviation": deviation}
    arrays = {name: np.asarray(own, np.float32) for name, own in (numbers | scaling).items()}
    return network.arrays("gain") | arrays, figures
