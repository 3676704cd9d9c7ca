"""The descent on the examples, which can be interrupted and resumed."""

import math
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from training.prior.examples import Example
from training.prior.network import Inputs, Network

# Each step takes two batches, each on a thread of its own. They are all grey or all in colour.
_THREADS, _BATCH = 2, 3
_EARLIER_STAGES = 0.1  # their share in the loss
# To end under TV costs so much more, from this share of the steps on. At first any change harms
# some cases, and the network would learn to change nothing.
_HARM, _HARM_FROM = 1.0, 0.3
# It begins on this first share of the examples, which are plain photos, and sees all from here on.
_PLAIN, _ALL_FROM = 0.4, 0.15
_INVISIBLE = 1.5e-5  # a mean squared error, at a contrast of 1
_RATE, _MUON_RATE, _MOMENTUM, _DECAY = 7e-4, 0.005, 0.9, 2e-4
_WARM_UP, _COOL_DOWN = 50, 0.85  # steps, and a share of all steps
_LONGEST_GRADIENT, _SAVED_EVERY = 5.0, 200
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)


def trained(
    examples: Sequence[Example], steps: int, checkpoint: Path
) -> tuple[dict[str, NDArray], dict[str, float]]:
    """The file's arrays, and figures. A `checkpoint` that exists is resumed."""
    torch.manual_seed(0)
    network = Network()
    hidden = [network.first, network.inner, network.outer]
    others = [network.last, network.biases, network.thresholds, network.strengths, network.shares]
    adam, momenta = torch.optim.Adam(others), [torch.zeros_like(each) for each in hidden]
    done, gain = 0, 0.0
    if checkpoint.exists():
        made_for, weights, moments, momenta, done, gain = torch.load(checkpoint, weights_only=True)
        if made_for != (len(examples), steps):
            raise ValueError(f"{checkpoint} is of other cases or steps; delete it or name another")
        network.load_state_dict(weights)
        adam.load_state_dict(moments)
    channels = np.array([each.planes.shape[1] for each in examples])

    def gradients(seed: tuple[int, int]) -> tuple[float, Sequence[Tensor]]:
        rng, progress = np.random.default_rng(seed), seed[0] / steps
        known = channels[
            : math.ceil(len(channels) * np.interp(progress, (0, _ALL_FROM), (_PLAIN, 1)))
        ]
        # Both threads take the same kind, so that neither waits for the other.
        alike = np.flatnonzero(known == np.random.default_rng(seed[0]).choice(known))
        batch = [_turned(examples[n], rng) for n in rng.choice(alike, _BATCH).tolist()]
        loss, gained = _loss(network, batch, _HARM * (progress > _HARM_FROM))
        return gained, torch.autograd.grad(loss / _THREADS, [*hidden, *others])

    with ThreadPoolExecutor(_THREADS, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        for step in range(done, steps):
            gains, parts = zip(
                *pool.map(gradients, [(step, n) for n in range(_THREADS)]), strict=True
            )
            for parameter, *own in zip([*hidden, *others], *parts, strict=True):
                parameter.grad = torch.stack(own).sum(0).nan_to_num(0, 0, 0)
            torch.nn.utils.clip_grad_norm_(network.parameters(), _LONGEST_GRADIENT)
            rate = min((step + 1) / _WARM_UP, (1 - step / steps) / _COOL_DOWN, 1)
            adam.param_groups[0]["lr"] = _RATE * rate
            adam.step()
            for parameter, momentum in zip(hidden, momenta, strict=True):
                _muon_step(parameter, momentum, rate)
            gain += (sum(gains) / _THREADS - gain) / min(step + 1, 2 * _SAVED_EVERY)
            if (step + 1) % _SAVED_EVERY == 0 or step + 1 == steps:
                state = network.state_dict(), adam.state_dict(), momenta, step + 1, gain
                partial = checkpoint.with_suffix(".part")
                torch.save(((len(examples), steps), *state), partial)
                partial.replace(checkpoint)
                print(f"Step {step + 1} of {steps}: {gain:.2f} dB", file=sys.stderr, flush=True)
    arrays = {name: own.numpy().astype(np.float16) for name, own in network.state_dict().items()}
    return arrays, {"gain over TV in the last steps, dB": gain}


def _loss(network: Network, batch: list[Example], harm: float) -> tuple[Tensor, float]:
    """In dB, so that each case counts alike. Also the mean gain over the start."""
    planes, psfs, alphas, limits = (
        torch.from_numpy(np.stack(field)).float() for field in zip(*batch, strict=True)
    )
    scene, data, precision, truth, counts = planes.unbind(1)
    low, high = limits.unbind(1)

    def error(x: Tensor) -> Tensor:
        squares = counts * (x.clamp(low, high) - truth.clamp(max=high)).square()
        return 10 * (squares.sum((1, 2, 3)) / counts.sum((1, 2, 3)) + _INVISIBLE).log10()

    response = torch.fft.rfft2(psfs[:, None])
    scenes = network(Inputs(scene, data, precision, response, alphas[:, None, None, None]))
    *earlier, final = (error(each) - error(scene) for each in scenes)
    loss = final + harm * final.relu() + _EARLIER_STAGES * torch.stack(earlier).sum(0)
    return loss.mean(), -float(final.detach().mean())


def _turned(example: Example, rng: Generator) -> Example:
    """One of the eight symmetries of the grid, with red and blue perhaps swapped."""
    planes, psf, alpha, limits = example
    for axis in (-1, -2):
        if rng.random() < 0.5:
            planes, psf = np.flip(planes, axis), np.roll(np.flip(psf, axis), 1, axis)
    if rng.random() < 0.5:
        planes, psf = planes.swapaxes(-1, -2), psf.T
    if rng.random() < 0.3:
        planes, limits = planes[:, ::-1], limits[:, ::-1]
    return Example(planes, psf, alpha, limits)


@torch.no_grad()
def _muon_step(parameter: Tensor, momentum: Tensor, rate: float) -> None:
    """Along each layer's momentum made orthogonal, as in Jordan and others' Muon.

    torch's own works in bfloat16, for which most processors have no instructions.
    """
    assert parameter.grad is not None
    momentum.mul_(_MOMENTUM).add_(parameter.grad)
    way = (parameter.grad + _MOMENTUM * momentum).flatten(2)
    way /= way.norm(dim=(1, 2), keepdim=True) + 1e-12
    linear, cubic, quintic = _NEWTON_SCHULZ
    for _ in range(5):
        gram = way @ way.mT
        way = linear * way + (cubic * gram + quintic * gram @ gram) @ way
    parameter.mul_(1 - _DECAY * rate).sub_(_MUON_RATE * rate * way.view_as(parameter))
