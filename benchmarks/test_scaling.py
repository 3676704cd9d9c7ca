"""Whole calls, by size and by threads, and their memory: pytest benchmarks/test_scaling.py"""

from functools import partial

import numpy as np
import pytest

import imgrecon
from benchmarks.memory import resident_bytes
from benchmarks.problems import JOBS, photo
from benchmarks.ratios import median_seconds

PAPER = JOBS["paper"]
BOUNDARIES = ["periodic", "reflect", "unknown"]
STEPS = 20  # about what a solve takes to stop by itself


def solver(shape, boundary="unknown", workers=1):
    """A fixed number of steps, so that only their cost differs."""
    job = PAPER.problem().tiled(shape)
    settings = {"weight": job.weight, "boundary": boundary, "max_iter": STEPS, "tol": 0}
    return partial(imgrecon.deblur, job.blurred, job.psf, workers=workers, **settings)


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
    report(
        f"a call on one thread over two, 2048², {boundary}", alone / shared, least=1.6, known=1.2
    )


@pytest.mark.parametrize("shape", [(1024, 1024), (2048, 2048)])
def test_the_search_on_large_pictures(benchmark, report, shape):
    searching = partial(imgrecon.deblur, photo(*shape)[1], "disk:radius=6")
    given = partial(searching, weight=benchmark.pedantic(searching).weight)
    times = median_seconds(searching, given, rounds=3, warm=False)
    report(f"a call with the search over one without, {shape}", times[0] / times[1], 1.3)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_memory(benchmark, report, boundary):
    job = PAPER.problem().tiled((2048, 2048))
    settings = {"weight": job.weight, "boundary": boundary, "bounds": (0, 1), "tile": 0}
    before, peak = benchmark.pedantic(resident_bytes, (job.blurred, job.psf), settings)
    copies = (peak - before) / job.blurred.nbytes
    report(f"peak memory in float32 copies, 2048² untiled, {boundary}", copies, 30)
