"""A weight for each pixel, in every solver, against CVXPY and dense linear algebra."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from imgrecon.common.threads import SERIAL, ThreadPool
from imgrecon.model.box import Box
from imgrecon.model.data_terms import DATA_TERMS
from imgrecon.model.problem import Problem
from imgrecon.model.varying import VaryingBlur
from imgrecon.solvers import plug_and_play
from imgrecon.solvers.base import Settings
from imgrecon.solvers.blended import BlendedSolver
from imgrecon.solvers.fbf import SpectralSolver, begin
from imgrecon.solvers.plain import PlainSolver
from tests import oracles

ALPHA, WHOLE = 0.01, (slice(None),) * 4
BOUNDARIES = ["unknown", "reflect", "periodic"]
PATHS = {
    "margin": ("unknown", (10, 11), False),
    "mirrored": ("reflect", (10, 11), False),
    "own FFT": ("periodic", (9, 36), False),
    "SciPy FFT": ("periodic", (7, 11), False),
    "own DCT": ("reflect", (10, 12), True),
    "SciPy DCT": ("reflect", (7, 11), True),
}
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def weighted(boundary, shape=(10, 12), symmetric=False, noise="gaussian", holes=False, channels=1):
    """A noisy blur of blocks. With `holes`, some pixels are masked and some are clipped."""
    rng = np.random.default_rng(0)
    psf = rng.random((3,) * len(shape)) + 0.1
    for axis in range(psf.ndim * symmetric):
        psf = psf + np.flip(psf, axis)
    psf /= psf.sum()
    planes = []
    for _ in range(channels):
        truth = np.kron(rng.random([-(-n // 4) for n in shape]), np.ones([4] * len(shape)))
        planes.append(oracles.convolve(truth[tuple(map(slice, shape))], psf, "reflect"))
    lead = (1,) * (3 - len(shape))
    data = (planes + rng.normal(0, 0.03, np.shape(planes))).clip(0).reshape(-1, *lead, *shape)
    clipped = float(np.quantile(data, 0.85)) if holes else math.inf
    if holes:
        data = data.clip(max=clipped)
        data[:, rng.random(data.shape[1:]) < 0.15] = math.nan
    term = DATA_TERMS[noise](0.05 if noise == "poisson" else 0.0)
    return Problem(
        data,
        psf.reshape(1, *lead, *psf.shape),
        boundary,
        complete=False,
        data_term=term,
        box=Box(term.least),
        clipped=clipped,
        weights=10 ** rng.uniform(-1.5, 0, data.shape),
    )


def by_cvxpy(problem, alpha=ALPHA, noise="gaussian"):
    return oracles.minimise(
        problem.data,
        problem.psf[0],
        alpha,
        problem.boundary,
        bounds=(0 if noise == "poisson" else None, None),
        mask=~np.isnan(problem.data[0]),
        noise=noise,
        background=problem.data_term.background,
        channels=True,
        weights=problem.weights,
        clipped=problem.clipped,
    )


def finished(solver):
    while solver.status is None:
        solver.advance()
    return solver


def stepped(problem, steps, pool=SERIAL, exact=False):
    iteration = begin(problem, ALPHA, pool, exact)
    for _ in range(steps):
        iteration.step(ALPHA)
    return iteration


def objective(solver, alpha):
    terms = solver.terms(solver.solution(), WHOLE)
    return terms.data_term + alpha * terms.prior


@pytest.mark.parametrize("holes", [False, True], ids=["whole", "masked and clipped"])
@pytest.mark.parametrize("noise", DATA_TERMS)
@pytest.mark.parametrize("path", PATHS)
def test_the_minimiser_and_its_objective(path, noise, holes):
    problem = weighted(*PATHS[path], noise, holes)
    wanted, least = by_cvxpy(problem, noise=noise)
    solver = finished(SpectralSolver(problem, Settings(ALPHA, tol=1e-8), SERIAL))
    assert_allclose(problem.framed(solver.solution()), wanted, atol=1e-4)
    assert objective(solver, ALPHA) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_each_channel_and_plane_has_its_own_weights_under_threads(boundary):
    problem = weighted(boundary, (3, 5, 6), symmetric=True, channels=2)
    with ThreadPool(2) as pool:
        found = stepped(problem, 3000, pool).solution()
    assert_allclose(problem.framed(found), by_cvxpy(problem)[0], atol=1e-4)


@pytest.mark.parametrize("path", PATHS)
def test_weights_rule_out_the_direct_path_even_if_marked_complete(path):
    problem = weighted(*PATHS[path])
    marked = replace(problem, complete=True)
    assert_allclose(stepped(marked, 5).solution(), stepped(problem, 5).solution())


@pytest.mark.parametrize("noise", DATA_TERMS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_tiny_weight_acts_as_a_mask_in_single_precision(boundary, noise):
    problem = weighted(boundary, symmetric=True, noise=noise)
    data, dropped = problem.data.astype("f4"), problem.weights < 0.05
    tiny = replace(problem, data=data, weights=np.where(dropped, 1e-30, 1).astype("f4"))
    masked = replace(problem, data=np.where(dropped, np.nan, data), weights=None)
    found, wanted = (problem.framed(stepped(p, 3000).solution()) for p in (tiny, masked))
    assert_allclose(found, wanted, atol=2e-3)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_an_exact_fit_ignores_the_weights(boundary):
    problem = weighted(boundary, holes=True)
    found, wanted = (stepped(p, 20, exact=True) for p in (problem, replace(problem, weights=None)))
    assert_allclose(found.solution(), wanted.solution(), atol=1e-10)


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_the_residual_is_unweighted(boundary):
    problem = weighted(boundary, holes=True)
    problem.weights[..., 4, 5:8] = 1e-12
    iteration = stepped(problem, 3000)
    wanted = problem.misfit(problem.convolution()(iteration.solution()))
    seen = ~np.isnan(problem.data)
    assert_allclose(iteration.residual()[seen], wanted[seen], atol=1e-5)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_fbf_plain_has_the_same_minimiser(boundary):
    problem, alpha = weighted(boundary, (8, 9), holes=True), 0.03
    wanted, least = by_cvxpy(problem, alpha)
    settings = Settings(None, schedule=lambda k: (0.0, 1 / alpha), max_iter=12_000)
    solver = finished(PlainSolver(problem, settings, SERIAL))
    assert_allclose(problem.framed(solver.solution()), wanted, atol=2e-3)
    assert objective(solver, alpha) == pytest.approx(least, rel=1e-2)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_blend_of_equal_kernels_cuts_the_weights_like_the_data(boundary):
    problem = weighted(boundary, (40, 44), symmetric=True)
    spoilt = np.random.default_rng(1).random(problem.data.shape) < 0.03
    problem.data[spoilt] += 1
    problem.weights[...] = np.where(spoilt, 1e-4, 1)
    ramps = [np.interp(np.arange(n), [n / 2 - 3, n / 2 + 3], [1, 0]) for n in problem.frame[1:]]
    blur = VaryingBlur(np.tile(problem.psf, (2, 2, 1, 1)), *(np.stack([r, 1 - r]) for r in ramps))
    settings = Settings(ALPHA, tol=1e-5)
    whole = finished(SpectralSolver(problem, settings, SERIAL))
    blend = finished(
        BlendedSolver(replace(problem, varying=blur), settings, SERIAL, SpectralSolver)
    )
    inner = np.s_[..., 4:36, 4:40]
    assert_allclose(blend.solution()[inner], whole.solution()[inner], atol=0.02)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_refinement_fits_weighted_least_squares(boundary, monkeypatch):
    monkeypatch.setattr(plug_and_play, "_TOLERANCE", 1e-12)
    monkeypatch.setattr(plug_and_play, "_MOST_STEPS", 500)
    problem = weighted(boundary, (7, 9))
    near = np.random.default_rng(1).random((1, *problem.grid))
    K, tie = oracles.blur_matrix(problem.frame, problem.psf[0], boundary), plug_and_play.TIE / 4
    back = K.T * problem.weights.ravel()
    right = back @ problem.data.ravel() + tie * near.ravel()
    x = linalg.solve(back @ K + tie * np.eye(near.size), right)
    fitted = plug_and_play.Refinement(problem, near, 1e-3).fitted(2)
    assert_allclose(fitted, problem.framed(x.reshape(near.shape)), atol=1e-8)


def test_weights_of_another_shape_are_refused():
    problem = weighted("unknown")
    with pytest.raises(ValueError, match="weights of shape"):
        replace(problem, data=problem.data[..., 1:])
