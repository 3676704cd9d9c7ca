"""The twin of `imgrecon.solvers.learned.stages` in torch."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.fft import fftfreq, irfft2, rfft2, rfftfreq
from torch.nn import functional

from imgrecon.solvers.learned import stages as design
from imgrecon.solvers.learned.weights import OPPONENT_COLOURS

STAGES, WIDTH = 4, 32
_VIEWS, _LEVELS, _CELL = 3, 3, 4


class Inputs(NamedTuple):
    """A `Start` for each case along the first axis, with its PSF as a spectrum."""

    scene: Tensor
    data: Tensor
    precision: Tensor
    response: Tensor
    alpha: Tensor


class Network(nn.Module):
    """The first axis of each parameter is the stage.

    The state is linear in the views, and two layers work out from its size how much of it to keep.
    That learns several times as fast as adding their output would. Biases and thresholds are
    multiples of the noise, so faint detail is treated as strong detail is.
    """

    def __init__(self) -> None:
        super().__init__()

        def random(gain: float, *shape: int, inputs: int) -> nn.Parameter:
            return nn.Parameter(gain * torch.randn(STAGES, *shape) / inputs**0.5)

        self.first = random(0.5, WIDTH, _VIEWS, 3, _CELL, 3, 3, inputs=9 * _VIEWS * _CELL)
        self.inner = random(0.8, WIDTH, WIDTH, 3, 3, inputs=9 * WIDTH)
        self.outer = random(0.5, WIDTH, WIDTH, 3, 3, inputs=9 * WIDTH)
        self.last = random(0.0, 3, _CELL, WIDTH, 3, 3, inputs=1)
        # For grey and for colour, and for both activations.
        self.biases = random(0.15, 2, 2, WIDTH, _LEVELS, inputs=_LEVELS)
        self.thresholds = nn.Parameter(torch.zeros(STAGES, 2, WIDTH, _LEVELS))
        self.strengths = nn.Parameter(torch.tensor(design.LEVEL_STRENGTHS).log().repeat(STAGES, 1))
        self.shares = nn.Parameter(torch.zeros(STAGES, 2))

    def forward(self, inputs: Inputs) -> list[Tensor]:
        """The scene after each stage."""
        scene, data, precision, response, alpha = inputs
        channels, *shape = scene.shape[1:]
        angles = torch.pi * fftfreq(shape[0])[:, None], torch.pi * rfftfreq(shape[1])
        laplacian = 4 * (angles[0].sin().square() + angles[1].sin().square())
        detail = design.DETAIL_GAIN * laplacian / (laplacian + design.DETAIL_FROM)
        gain, prior = response.abs().square(), alpha * (laplacian + design.RIDGE)
        gains = [
            (gain / (gain + t * prior).square()).mean((1, 2, 3)) for t in design.LEVEL_STRENGTHS
        ]
        variances = torch.stack([torch.ones(len(scene)), *gains], 1) * alpha[:, 0, 0]
        levels = (variances / design.ALPHA_PER_VARIANCE).sqrt()

        colours = torch.tensor(OPPONENT_COLOURS).float() if channels == 3 else torch.eye(3, 1)
        first = torch.einsum("somakyx,ac->somckyx", self.first, colours).flatten(2, 4)
        last = torch.einsum("sakiyx,ac->sckiyx", self.last, colours).flatten(1, 2)
        biases = torch.einsum("slwk,nk->slnw", self.biases[:, int(channels == 3)], levels)
        thresholds = self.thresholds[:, int(channels == 3)].exp()
        slopes = design.GATE_SLOPE / torch.einsum("swk,nk->snw", thresholds, levels)
        scenes, state = [], torch.zeros(())
        for n, (early, late) in enumerate(biases[..., None, None]):
            spectrum = rfft2(scene)
            pull = response.conj() * rfft2(precision * (data - irfft2(response * spectrum, shape)))
            inverses = [
                irfft2(pull * (1 / (gain + t * prior)), shape) for t in self.strengths[n].exp()
            ]
            views = torch.cat([irfft2(detail * spectrum, shape), *inverses], 1)
            state = state + _layer(functional.pixel_unshuffle(views, 2), first[n])
            inner = _layer((state + early).abs(), self.inner[n])
            gate = _layer((inner + late).relu_(), self.outer[n]) * slopes[n, ..., None, None]
            state = state.addcmul(state, functional.softsign(gate))
            scene = scene + functional.pixel_shuffle(_layer(state, last[n]).contiguous(), 2)
            scene = scene + self.shares[n, 0] * inverses[0] + self.shares[n, 1] * inverses[1]
            scenes.append(scene)
        return scenes


def _layer(cells: Tensor, weights: Tensor) -> Tensor:
    return functional.conv2d(
        cells.contiguous(memory_format=torch.channels_last), weights, padding=1
    )
