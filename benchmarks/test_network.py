"""The learned prior's speed: pytest benchmarks/test_network.py

`test_default_call.py` has it on 12 megapixels.
"""

from functools import partial

import numpy as np
import pytest
from skimage.restoration import richardson_lucy

import imgrecon
from benchmarks.problems import photo
from benchmarks.ratios import median_seconds
from imgrecon.common.threads import SERIAL
from imgrecon.solvers.learned.stages import FeatureMaps
from imgrecon.solvers.learned.weights import stages
from imgrecon_kernels.jit import kernel
from imgrecon_kernels.lanes import LANES, address, load, store
from imgrecon_kernels.network import BLOCK, SPAN

PSF, SIDE = "disk:radius=6", 600


@kernel
def multiply_adds(values, rounds):
    """Twelve independent chains in registers, which is all that a core can do."""
    at = address(values)
    x, y = load(at, 0), load(at, LANES)
    a, b, c, d, e, f = x + 1.0, x + 2.0, x + 3.0, x + 4.0, x + 5.0, x + 6.0
    g, h, i, j, k, m = y + 7.0, y + 8.0, y + 9.0, y + 10.0, y + 11.0, y + 12.0
    for _ in range(rounds):
        a, b, c, d, e, f = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y, f * x + y
        g, h, i, j, k, m = g * x + y, h * x + y, i * x + y, j * x + y, k * x + y, m * x + y
    store(at, 2 * LANES, a + b + c + d + e + f + g + h + i + j + k + m)


def test_a_colour_megapixel(report):
    blurred, psf = photo(1000, 1000)[1], imgrecon.psf.load(PSF).astype(np.float32)
    planes = np.ascontiguousarray(np.moveaxis(blurred, 2, 0), np.float32) / 255
    own, peer = median_seconds(
        partial(imgrecon.deblur, blurred, psf, prior="learned"),
        lambda: [richardson_lucy(plane, psf) for plane in planes],
        rounds=9,
    )
    report("a colour megapixel, seconds", own)
    report("a colour megapixel, richardson_lucy's time over that", peer / own, least=5, known=4)


def test_a_stage_beside_the_peak_and_torch(report):
    torch = pytest.importorskip("torch", reason="needs the extra 'training'")
    torch.set_num_threads(1)
    stage, rounds = stages(3)[0], 10**7
    views = np.random.default_rng(0).normal(size=(9, SIDE, SIDE)).astype(np.float32)
    maps = FeatureMaps(stage, (0, 0, SIDE, SIDE), SERIAL)
    own = partial(maps.correct, stage, np.ones(3, np.float32), views, np.zeros_like(views[:3]))
    shapes = [(32, 36), (32, 32), (32, 32), (12, 32)]
    first, inner, outer, last = (torch.randn(*shape, 3, 3) for shape in shapes)
    layer = partial(torch.nn.functional.conv2d, padding=1)

    @torch.no_grad()
    def peer():
        cells = torch.pixel_unshuffle(torch.from_numpy(views)[None], 2)
        state = layer(cells.contiguous(memory_format=torch.channels_last), first)
        gate = layer(layer((state + 1).abs_(), inner).add_(1).relu_(), outer).mul_(2)
        state.addcmul_(state, torch.nn.functional.softsign(gate))
        return torch.pixel_shuffle(layer(state, last), 2)

    peak = partial(multiply_adds, np.full(3 * LANES, 0.5, np.float32), rounds)
    times = median_seconds(own, peer, peak, rounds=9)
    pairs = (SIDE // 2) ** 2 * sum(outputs * inputs for outputs, inputs in shapes)
    possible = 12 * LANES * rounds * times[0] / times[2]
    report("a core's peak, billions of multiply-adds a second", 12e-9 * LANES * rounds / times[2])
    report("a stage's share of that", (SPAN / BLOCK) ** 2 * pairs / possible)
    report("the share that a direct convolution would need", 9 * pairs / possible)
    report("a stage's time over torch's", times[0] / times[1], most=1)
