"""The fused passes of fbf-plain against the paper's formula on dense matrices."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import imgrecon
from imgrecon.common.threads import SERIAL
from imgrecon.model.box import Box
from imgrecon.model.data_terms import LeastSquares
from imgrecon.model.problem import Problem
from imgrecon.solvers import padded_rows, row_misfit
from imgrecon.solvers.base import Settings, Solver
from imgrecon.solvers.fill import fill_grid
from imgrecon.solvers.plain import PlainSolver

EPSILON, BETA, STEPS = 0.05, 3.0, 6
WHOLE = (slice(None),) * 4
BOUNDARIES = ["reflect", "periodic", "unknown"]


def separable(rng, channels, sides):
    return np.einsum("ci,cj,ck->cijk", *(rng.random((channels, side)) for side in sides))


def general(rng, channels, sides):
    return rng.random((channels, *sides)) * (np.arange(np.prod(sides)) % 5 < 4).reshape(sides)


def make(shape, kind, sides, boundary, psfs=1, dtype=float, **settings):
    """Values of up to 10 move the duals far enough for the projection to act."""
    rng = np.random.default_rng(0)
    psf = kind(rng, psfs, sides)
    psf /= psf.sum(axis=(1, 2, 3), keepdims=True)
    data = 10 * rng.random(shape).astype(dtype)
    if not settings.get("complete", True):
        data = np.minimum(data, settings["clipped"])
        data[rng.random(shape) < 0.2] = np.nan
    return Problem(data, psf, boundary, box=Box(2.0, 9.7), **settings)


def by_formula(problem):
    """p and the RMS move of each step. Only the start and the ceilings come from the package."""
    grid, size = problem.grid, np.prod(problem.grid)
    basis, mode = np.eye(size).reshape(size, *grid), "wrap" if problem.wraps else "symmetric"
    frame = (slice(None), *map(slice, problem.frame))
    blurs = []
    for psf in np.broadcast_to(problem.psf, (len(problem.data), *problem.psf.shape[1:])):
        wide = np.pad(basis, [(0, 0), *((side, side) for side in psf.shape)], mode)
        inner = (slice(None), *(slice(side, -side) for side in psf.shape))
        blurs.append(ndimage.convolve(wide, psf[None])[inner][frame].reshape(size, -1).T)
    K = np.stack(blurs)
    last = [0 if problem.wraps else -1]
    L = np.stack(
        [
            scale * np.diff(basis, axis=axis, append=basis.take(last, axis)).reshape(size, size).T
            for axis, scale in enumerate(problem.active_scales, -len(problem.active_scales))
        ]
    )
    b = problem.data.reshape(len(K), -1)
    lipschitz = 2 * np.linalg.norm(problem.active_scales) + EPSILON + BETA * K.sum(axis=1).max()
    step = 0.9 / lipschitz

    def V(x, y):
        misfit = np.einsum("cij,cj->ci", K, x) + problem.data_term.background - b
        misfit = np.nan_to_num(np.where(b >= problem.clipped, np.minimum(misfit, 0), misfit))
        primal = np.einsum("aij,aci->cj", L, y) + BETA * np.einsum("cij,ci->cj", K, misfit)
        return primal + EPSILON * x, EPSILON * y - np.einsum("aij,cj->aci", L, x)

    x = np.empty((len(K), *grid))
    fill_grid(problem, x)
    x, y = x.reshape(len(K), -1), np.zeros((len(L), len(K), size))
    high = problem.box.high if problem.ceilings() is None else problem.ceilings().reshape(x.shape)
    for _ in range(STEPS):
        vx, vy = V(x, y)
        p, q = np.clip(x - step * vx, problem.box.low, high), y - step * vy
        q /= np.maximum(1, np.sqrt(np.square(q).sum(axis=(0, 1))))
        vp, vq = V(p, q)
        before, x, y = x, p + step * (vx - vp), q + step * (vy - vq)
        yield p.reshape(-1, *grid), np.sqrt(np.square(x - before).mean())


def check(problem, region=WHOLE, slack=1e-11):
    solver = PlainSolver(problem, Settings(None), SERIAL)
    for p, move in by_formula(problem):
        assert solver.step(1 / BETA, EPSILON) == pytest.approx(move, abs=slack)
        x = solver.solution()
        assert_allclose(x, p, atol=slack, rtol=0)
        assert_allclose(solver.terms(x, region), Solver.terms(solver, x, region), rtol=slack)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kind", [separable, general])
@pytest.mark.parametrize(
    ("shape", "sides", "psfs"),
    [
        ((1, 1, 7, 16), (1, 3, 5), 1),
        ((1, 1, 3, 83), (1, 2, 4), 1),
        ((1, 1, 1, 64), (1, 1, 21), 1),
        ((1, 1, 9, 1), (1, 4, 1), 1),
        ((1, 1, 5, 7), (1, 1, 1), 1),
        ((1, 1, 3, 4), (1, 7, 9), 1),
        ((3, 1, 6, 17), (1, 3, 2), 1),
        ((2, 1, 6, 15), (1, 3, 3), 2),
        ((2, 4, 3, 5), (3, 2, 3), 2),
        ((1, 4, 3, 5), (2, 1, 3), 1),
        ((1, 3, 4, 5), (1, 3, 3), 1),
    ],
)
def test_each_step_follows_the_formula(shape, sides, psfs, kind, boundary):
    check(make(shape, kind, sides, boundary, psfs, scales=(0.5, 1.0, 0.8)))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("most_taps", [400, 0], ids=["direct", "by convolution"])
def test_masks_highlights_a_background_and_a_tiles_core(boundary, most_taps, monkeypatch):
    monkeypatch.setattr(row_misfit, "_MOST_TAPS", most_taps)
    model = {"complete": False, "clipped": 9.7, "data_term": LeastSquares(background=0.5)}
    problem = make((2, 1, 8, 19), general, (1, 3, 2), boundary, **model)
    assert 0 < np.isinf(problem.ceilings()).mean() < 1
    check(problem, region=(slice(None), slice(0, 1), slice(2, 7), slice(3, 18)))


def test_no_kernel_reaches_beyond_its_arrays(monkeypatch):
    """NaN around each array would spoil a result if read, and would go if written."""
    buffers = []

    def between_guards(shape, dtype):
        buffers.append(np.full(shape[0] + 400, np.nan, dtype))
        buffers[-1][200:-200] = 0
        return buffers[-1][200:-200]

    monkeypatch.setattr(padded_rows, "aligned_zeros", between_guards)
    rng = np.random.default_rng(1)
    for _ in range(40):
        shape = (rng.integers(1, 3), 1, rng.integers(1, 3), rng.integers(1, 70))
        sides = (1, rng.integers(1, 4), rng.integers(1, 40))
        check(make(shape, rng.choice([separable, general]), sides, rng.choice(BOUNDARIES)))
    assert all(np.isnan([buffer[:200], buffer[-200:]]).all() for buffer in buffers)


def test_a_separable_channel_beside_one_that_is_not():
    def mixed(rng, channels, sides):
        return np.concatenate([kind(rng, 1, sides) for kind in (separable, general)])

    check(make((2, 1, 6, 9), mixed, (1, 3, 3), "reflect", psfs=2))


def test_single_precision():
    check(make((1, 1, 5, 70), separable, (1, 3, 9), "reflect", dtype=np.float32), slack=2e-5)


def test_a_gaussian_in_single_precision_is_still_separable():
    psf = imgrecon.psf.gaussian(4, 9).astype(np.float32).astype(float)[None, None]
    problem = Problem(np.ones((1, 1, 32, 32), np.float32), psf, "periodic")
    stencil = PlainSolver(problem, Settings(None), SERIAL)._misfit.last_stencil
    assert set(np.diff(stencil.starts)) == {9}


def test_a_step_allocates_no_image():
    problem = make((1, 1, 128, 128), separable, (1, 9, 9), "unknown", dtype=np.float32)
    solver = PlainSolver(problem, Settings(None), SERIAL)
    solver.advance()
    tracemalloc.start()
    solver.advance()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < problem.data.nbytes / 8


def test_a_black_ground_leaves_no_denormal_numbers():
    data = np.zeros((1, 1, 8, 400), np.float32)
    data[..., 0] = 1
    psf = imgrecon.psf.gaussian(1, 7)[None, None]
    solver = PlainSolver(Problem(data, psf, "reflect"), Settings(None), SERIAL)
    for _ in range(30):
        solver.advance()
        size = np.abs(solver.solution())
        assert size[size > 0].min() > np.finfo(np.float32).tiny


@pytest.mark.parametrize("method", ["fbf", "fbf-plain"])
@pytest.mark.parametrize("linear", [False, True])
def test_the_isnr_is_that_of_the_clipped_image(camera, method, linear):
    truth = np.rint(np.minimum(330 * camera[60:100, 90:141], 255)).astype(np.uint8)
    b = imgrecon.blur(truth, "gaussian:sigma=1")
    settings = {"method": method, "linear": linear, "weight": 1e-3, "max_iter": 9}
    result = imgrecon.deblur(
        b, "gaussian:sigma=1", truth=truth, dtype="f4", bounds=(9, 250), **settings
    )
    wanted = imgrecon.metrics.isnr(truth.astype(float), b.astype(float), result.image)
    assert result.history["isnr"][-1] == pytest.approx(wanted, abs=1e-4)
