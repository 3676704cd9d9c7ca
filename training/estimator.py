"""Fit the networks that choose the weight and the model, and the numbers beside them."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from imgrecon.estimate.weight import CANDIDATES, DECADES, MERIT, MISFIT, NOISE, PEAK, WEIGHT
from training.examples import Example
from training.labels import GRID
from training.network import MEMBERS, Cost, fitted

# In dB. A model must earn its price, since it takes longer and is more to explain.
_PRICES = np.array(
    [
        0.06 * (c.noise != "gaussian") + 0.15 * (c.sky != "none") + 0.1 * c.paper + 0.6 * c.smooth
        for c in CANDIDATES
    ]
)
_UNSUITED = np.array([2.0 if c.sky != "none" else 0.6 for c in CANDIDATES])
_TILT = 0.02  # for each decade: where the score is flat, the smoother picture converges sooner
_WORST = 8.0  # a greater loss is no worse
# In decades, where no walk checks the picture's answer. Real captures have errors that they do not
# show, and the curves there are so flat that this costs next to nothing.
_SMOOTHER_UNCHECKED = 0.05
# The final answer fears too low a weight among stars, which makes false ones, so many times more
# than too high a one. It also fears too low a peak, which would cap the scene, and least squares
# on a stack of counts.
_CAUTION = 3.0

_WALKING = 0.55  # share of the cases that take the steps along the path
_BLAMED = 0.004  # share of the exact PSFs that get the notice
_MISJUDGED, _USUAL = 0.45, -2.0  # in decades: the error of a second guess, and a typical weight
_WIDTH, _START = 128, [0.0, 0.0, -1.0, 0.5, -2.0]


def fit(
    examples: Example, walk: Callable[[NDArray, NDArray], NDArray], steps: int
) -> tuple[dict[str, NDArray], dict[str, float]]:
    """The file's arrays, and figures out of fold.

    `walk` gives the path's features for each seed and each of its guesses.
    """
    # Whole rounds of the folds, so that a case's second walk falls into the fold of its first.
    count = len(examples.seed) // MEMBERS * MEMBERS
    examples = Example(*(field[:count] for field in examples))
    features, rows, cost = examples.features, examples.rows, _cost(examples, np.full(count, _USUAL))
    picture, first = fitted(features, rows, cost, _WIDTH, _START, steps)
    first[..., WEIGHT] += _USUAL
    picture.layers["output_bias"].data[..., WEIGHT] += _USUAL

    # A walk costs far less than a label, so each case is also walked from a misjudged guess.
    errors = np.random.default_rng(0).normal(0, [0, _MISJUDGED], (count, 2))
    guesses = (first[:, 0, WEIGHT, None] + errors).clip(*DECADES)
    twice = Example(*(np.concatenate([field, field]) for field in examples))
    walks = walk(examples.seed, guesses)
    along = np.hstack([twice.features, np.concatenate(walks.swapaxes(0, 1))])
    cost = _cost(twice, guesses.T.ravel(), _CAUTION)
    path, second = fitted(along, twice.rows, cost, _WIDTH, _START, steps)
    second = second[:count]
    second[..., WEIGHT] += guesses[:, :1]

    for outputs in (first, picture.layers["output_bias"].data):
        outputs[..., WEIGHT] += _SMOOTHER_UNCHECKED
    before, after = losses(examples, first), losses(examples, second)
    # A PSF is blamed only after the walk, so a likely misfit is a reason for it too.
    wanted = torch.tensor(np.sqrt(before.clip(0, 2)) + 0.3 * examples.misfits, dtype=torch.float32)

    def error(outputs: Tensor, cases: Tensor) -> Tensor:
        return functional.mse_loss(outputs[:, :, 0, 0], wanted[cases])

    doubt, doubts = fitted(features, rows[:, :1], error, _WIDTH // 4, [0.3], steps // 4)
    most_doubt = np.quantile(doubts, 1 - _WALKING)
    walking = doubts[:, 0, 0] > most_doubt
    misfits = np.where(walking, second[:, 0, MISFIT], -100)
    most_misfit = max(np.quantile(misfits[examples.exact], 1 - _BLAMED), 0)

    # Where noise is the only error, the best weight goes as a power of it.
    best = GRID[examples.scores[:, 0].argmax(axis=1)]
    plain = examples.exact & (examples.noise > -3) & (examples.noise < -0.3)
    numbers = {
        "most_doubt": most_doubt,
        "most_misfit": most_misfit,
        "noise_power": np.polyfit(examples.noise[plain], best[plain], 1)[0],
    }
    figures = {
        "loss from the picture alone, dB": before.mean(),
        "loss after the walk, dB": after.mean(),
        "loss as shipped, dB": np.where(walking, after, before).mean(),
        "share of clearly wrong PSFs that are told": (misfits > most_misfit)[
            examples.misfits
        ].mean(),
        **numbers,
    }
    arrays = picture.arrays("picture") | path.arrays("path") | doubt.arrays("doubt")
    return arrays | {name: np.asarray(own, np.float32) for name, own in numbers.items()}, figures


def losses(examples: Example, outputs: NDArray) -> NDArray:
    """In dB, of the chosen model and weight against the best that were tried."""
    chosen = np.where(examples.open, outputs[..., MERIT], -np.inf).argmax(axis=1)
    cases = np.arange(len(chosen))
    places = np.abs(outputs[cases, chosen, WEIGHT, None] - GRID).argmin(axis=1)
    loss = np.nanmax(examples.scores, axis=(1, 2)) - examples.scores[cases, chosen, places]
    return np.where(np.isnan(loss), _UNSUITED[chosen], loss)


def _cost(examples: Example, guesses: NDArray, caution: float = 1.0) -> Cost:
    """The expected loss in dB on each case's own curves, so that flat curves count little.

    The network gives the weight's departure from `guesses`.
    """
    tried = ~np.isnan(examples.scores[..., 0])
    scores = np.where(tried[..., None], examples.scores, -100) + _TILT * GRID
    best = scores.max(axis=2)
    regret = best[..., None] - scores
    # To end worse than the input costs twice.
    regret += (np.minimum(examples.before[:, None], best)[..., None] - scores).clip(0)
    among_stars = np.array([each.sky == "stars" for each in CANDIDATES])[:, None]
    regret[among_stars & (GRID[scores.argmax(axis=2), None] > GRID)] *= caution
    net = best - _PRICES - np.where(examples.suits, 0, _UNSUITED)
    net = np.where(tried, net, best[:, :1] - _PRICES - _UNSUITED)
    net += (caution - 1) * examples.head_starts * examples.suits
    behind = np.where(examples.open, net, -100).max(axis=1, keepdims=True) - net
    importance = tried * np.where(examples.suits, 0.25 + 0.75 * np.exp(-behind.clip(0)), 0.25)
    # The distance from the best weights pulls where a curve is flat or far.
    good = np.exp(-regret / 0.15)
    distance = good / good.sum(axis=2, keepdims=True) @ np.abs(GRID - GRID[:, None])
    curves = _WORST * np.tanh(regret / _WORST) + 0.25 * distance

    tables = (
        curves,
        importance,
        behind.clip(0, _WORST),
        examples.open,
        examples.noise,
        examples.peak,
        examples.misfits,
        examples.exact | examples.misfits,
        guesses,
    )
    curves_, importance_, behind_, open_, noise, peak, misfits, certain, centre = (
        torch.tensor(each, dtype=torch.float32) for each in tables
    )

    def cost(outputs: Tensor, cases: Tensor) -> Tensor:
        guess = outputs[..., WEIGHT] + centre[cases, None]
        place = (guess.clamp(*DECADES) - GRID[0]) / (GRID[1] - GRID[0])
        left = place.detach().long().clamp(max=len(GRID) - 2)
        row = (cases[..., None], torch.arange(len(CANDIDATES)))
        loss = torch.lerp(curves_[*row, left], curves_[*row, left + 1], place - left)
        loss = importance_[cases] * (loss + (guess - guess.clamp(*DECADES)).abs())
        shares = (outputs[..., MERIT] - 100 * (1 - open_[cases])).log_softmax(dim=-1)
        ideal = (-behind_[cases] / 0.05 - 100 * (1 - open_[cases])).softmax(dim=-1)
        choice = shares.exp() * behind_[cases] - 0.1 * ideal * shares
        plain = outputs[:, :, 0]
        blame = functional.binary_cross_entropy_with_logits(
            plain[..., MISFIT], misfits[cases], certain[cases]
        )
        too_low = peak[cases] - plain[..., PEAK]
        levels = (plain[..., NOISE] - noise[cases]).abs() + too_low.abs()
        levels = levels + (caution - 1) * too_low.relu()
        return (loss + choice).sum(dim=-1).mean() + 0.3 * blame + 0.3 * levels.mean()

    return cost
