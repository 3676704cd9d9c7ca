"""The cost of one step: pytest benchmarks/test_step.py"""

from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
from scipy import fft
from threadpoolctl import threadpool_limits

import imgrecon
from benchmarks.problems import JOBS
from benchmarks.ratios import median_seconds
from imgrecon import transforms
from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.box import Box
from imgrecon.model.problem import Problem
from imgrecon.solvers.fbf import begin

JOB = JOBS["paper"].problem()


def stepper(shape, boundary, pool=SERIAL):
    """One step of the paper's job with the box, some way into the solve; and the grid."""
    data, psf = JOB.tiled(shape).blurred[None, None], JOB.psf[None, None]
    problem = Problem(data, psf, boundary, box=Box(0.0, 1.0))
    step = partial(begin(problem, JOB.weight, pool).step, JOB.weight)
    for _ in range(3):
        step()
    return step, problem.grid[1:]


@pytest.mark.parametrize("boundary", ["periodic", "reflect", "unknown"])
def test_step_against_its_transforms(benchmark, report, boundary):
    step, grid = stepper((256, 256), boundary)
    x = np.random.default_rng(0).random(grid, np.float32)

    def there_and_back():
        if boundary == "reflect":
            return fft.idctn(fft.dctn(x), overwrite_x=True)
        return fft.irfft2(fft.rfft2(x), grid)

    benchmark(step)
    own, pair = median_seconds(step, there_and_back, rounds=31, repeats=20)
    pairs = 2 if boundary == "unknown" else 1
    report(f"a step over {2 * pairs} scipy.fft transforms, {boundary}", own / (pairs * pair), 1.3)


@pytest.mark.parametrize("side", [256, 720])
def test_a_step_against_the_machines_limits(report, side):
    """With the box, a periodic step reads or writes 18.5 images, of 8 that it keeps."""
    periodic, unknown = (stepper((side, side), edge)[0] for edge in ("periodic", "unknown"))
    images, matrix = np.ones((8, side, side), np.float32), np.ones((512, 512), np.float32)

    def copies():
        for index in range(9):
            images[index % 8] = images[(index + 3) % 8]

    with threadpool_limits(1):
        rivals = periodic, unknown, copies, lambda: matrix @ matrix
        step, with_margin, traffic, product = median_seconds(*rivals, rounds=31, repeats=5)
    # Two real FFTs, the duals' pass and the spectral pass.
    operations = (5 * np.log2(side**2) + 30 + 15) * side**2
    report(f"{side}², a periodic step, ns for each value", 1e9 * step / side**2)
    report(f"{side}², with the unknown boundary, ns", 1e9 * with_margin / side**2)
    report(f"{side}², a periodic step over copying its bytes", step / (traffic * 18.5 / 18))
    report(f"{side}², its share of a matrix product's flops", operations / step * product / 2**28)


@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
def test_our_fft_earns_its_place(benchmark, report, boundary):
    """The unknown boundary has no other FFT: its margin is solved in our spectra's layout."""
    solve = partial(
        imgrecon.deblur, JOB.blurred, JOB.psf, weight=JOB.weight, boundary=boundary, workers=1
    )

    def on_scipy():
        with patch.object(transforms, "_is_fast", return_value=False):
            return solve()

    assert imgrecon.metrics.psnr(benchmark(solve), on_scipy()) > 60
    own, other = median_seconds(solve, on_scipy, rounds=15)
    report(f"a solve on scipy.fft over one on our FFT, {boundary}", other / own, least=1.4)


@pytest.mark.parametrize("boundary", ["periodic", "reflect", "unknown"])
def test_two_threads_within_a_step(benchmark, report, boundary):
    with ThreadPool(2) as pool:
        one, two = (stepper((2048, 2048), boundary, threads)[0] for threads in (SERIAL, pool))
        assert one() == two()
        benchmark.pedantic(two, rounds=3)
        alone, shared = median_seconds(one, two, rounds=15, repeats=3)
    report(f"a step on one thread over two, 2048², {boundary}", alone / shared, least=1.6)
