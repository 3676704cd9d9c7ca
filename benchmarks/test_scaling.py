"""Whole calls, by size and by threads, and their memory: pytest benchmarks/test_scaling.py"""

from functools import partial

import numpy as np
import pytest
from skimage import data
from skimage.restoration import richardson_lucy

import imgrecon
from benchmarks.memory import resident_bytes
from benchmarks.problems import JOBS, camera, valid_blur
from benchmarks.ratios import median_seconds

PAPER = JOBS["paper"]
BOUNDARIES = ["periodic", "reflect", "unknown"]
STEPS = 50  # about what the paper's job takes to stop by itself


def solver(shape, boundary="unknown", workers=1):
    """A fixed number of steps, so that only their cost differs."""
    job = PAPER.problem().tiled(shape)
    settings = {"weight": job.weight, "boundary": boundary, "max_iter": STEPS, "tol": 0}
    return partial(imgrecon.deblur, job.blurred, job.psf, workers=workers, **settings)


def photo(height=3000, width=4000):
    """Colour photos side by side, out of focus, with 0.5% noise, in 8 bits; and the PSF."""
    pieces = [getattr(data, name)()[:300] for name in ("astronaut", "coffee", "chelsea", "rocket")]
    strip = np.hstack(pieces)
    rows = [np.roll(strip, 700 * row, axis=1) for row in range(height // 300 + 1)]
    scene = np.pad(np.vstack(rows), [(0, 0), (0, width), (0, 0)], "symmetric")
    blurred = imgrecon.blur(scene[:height, :width], "disk:radius=6", noise_level=0.005, seed=0)
    return blurred, imgrecon.psf.disk(6)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_time_per_pixel(benchmark, report, boundary):
    small, large = (solver((side, side), boundary) for side in (256, 4096))
    benchmark(small)
    many, one = median_seconds(lambda: [small() for _ in range(32)], large, rounds=3)
    report(f"time per pixel at 4096² over 256², {boundary}", (one / 256) / (many / 32), 2.5)


def test_an_awkward_size(benchmark, report):
    awkward, round_size = solver((1009, 1013)), solver((1024, 1024))
    benchmark.pedantic(awkward, rounds=2)
    times = median_seconds(awkward, round_size, solver((1000, 1000)), rounds=9)
    report("1009×1013 over the faster of 1000² and 1024²", times[0] / min(times[1:]), 1.3)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_two_threads(benchmark, report, boundary):
    one, two = (solver((2048, 2048), boundary, workers) for workers in (1, 2))
    np.testing.assert_array_equal(benchmark.pedantic(two), one())
    alone, shared = median_seconds(one, two, rounds=7)
    report(f"a call on one thread over two, 2048², {boundary}", alone / shared, least=1.6)


@pytest.mark.parametrize("name", JOBS)
def test_the_default_call(benchmark, report, name):
    psf = imgrecon.psf.load(JOBS[name].psf).astype(np.float32)
    scene = camera(tuple(255 + side for side in psf.shape))
    blurred = valid_blur(scene, psf, JOBS[name].noise)[1].astype(np.float32)
    own, peer = partial(imgrecon.deblur, blurred, psf), partial(richardson_lucy, blurred, psf)
    benchmark(own)
    times = median_seconds(own, peer, rounds=21)
    report(f"the default call over richardson_lucy, 256², {name}", times[0] / times[1], 1)


@pytest.mark.parametrize("shape", [(1024, 1024), (2048, 2048)])
def test_the_search_on_large_pictures(benchmark, report, shape):
    searching = partial(imgrecon.deblur, *photo(*shape))
    given = partial(searching, weight=benchmark.pedantic(searching).weight)
    times = median_seconds(searching, given, rounds=3, warm=False)
    report(f"a call with the search over one without, {shape}", times[0] / times[1], 1.3)


def test_a_twelve_megapixel_photo(benchmark, report):
    blurred, psf = photo()
    planes = np.ascontiguousarray(np.moveaxis(blurred, 2, 0), np.float32) / 255
    own = partial(imgrecon.deblur, blurred, psf)
    benchmark.pedantic(own)
    times = median_seconds(
        own, lambda: [richardson_lucy(plane, psf) for plane in planes], rounds=1, warm=False
    )
    report("12 MP colour, seconds", times[0])
    report("12 MP colour over richardson_lucy", times[0] / times[1], 0.2)
    report("12 MP colour, the process's peak in GB", resident_bytes(blurred, psf)[1] / 1e9, 1)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_memory(benchmark, report, boundary):
    job = PAPER.problem().tiled((2048, 2048))
    settings = {"weight": job.weight, "boundary": boundary, "bounds": (0, 1), "tile": 0}
    before, peak = benchmark.pedantic(resident_bytes, (job.blurred, job.psf), settings)
    copies = (peak - before) / job.blurred.nbytes
    report(f"peak memory in float32 copies, 2048² untiled, {boundary}", copies, 30)
