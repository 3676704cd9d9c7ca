"""The directly solved margin, against dense linear algebra."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from skimage import data

import imgrecon
from benchmarks.problems import valid_blur
from imgrecon.common.threads import ThreadPool
from imgrecon.metrics import isnr
from imgrecon.model.box import Box
from imgrecon.model.data_terms import ActiveSet
from imgrecon.model.problem import Problem
from imgrecon.solvers import spectral
from imgrecon.solvers.bands import Band, BandSolver, inside_bands, unseen_bands
from imgrecon.solvers.spectral import SpectralFBF
from tests import oracles

ALPHA, EPSILON = 0.004, 0.3


def random_problem(frame, size, holes=None, **model):
    rng = np.random.default_rng(0)
    psf, data = rng.random((1, *size)) + 0.2, rng.random((1, *frame))
    if holes is not None:
        data[holes] = math.nan
    return Problem(data, psf / psf.sum(), "unknown", complete=holes is None, **model)


def dense(problem):
    """K onto the frame's observed pixels, the data there, and the gradient."""
    seen = ~np.isnan(problem.data.ravel())
    blur = oracles.blur_matrix(problem.frame, problem.psf[0], "unknown")[seen]
    gradient = np.vstack([d.toarray() for d in oracles.differences(problem.grid, "periodic")])
    return blur, problem.data.ravel()[seen], gradient


@pytest.fixture
def exact_resolvent(monkeypatch):
    """Sweep until the bands are solved."""
    once = BandSolver.sweep
    monkeypatch.setattr(BandSolver, "sweep", lambda *given: [once(*given) for _ in range(600)])


@pytest.mark.usefixtures("exact_resolvent")
@pytest.mark.parametrize(
    ("frame", "size", "holes"),
    [
        ((1, 1, 20), (1, 1, 6), None),
        ((1, 33, 1), (1, 4, 1), None),
        ((1, 6, 31), (1, 4, 3), None),
        ((3, 4, 6), (3, 2, 4), None),
        ((1, 12, 7), (1, 3, 3), np.s_[:, :, 4:7]),
        ((1, 7, 12), (1, 3, 3), np.s_[..., :2]),
        ((1, 1, 34), (1, 1, 3), np.s_[..., 11:14]),
    ],
    ids=["row", "column", "picture", "volume", "gap", "gap at the frame", "gap across a pass"],
)
def test_the_steps_are_those_of_douglas_rachford(frame, size, holes):
    problem = random_problem(frame, size, holes)
    solve = SpectralFBF(problem, ALPHA)
    assert solve.direct
    (K, b, L), s = dense(problem), solve.steps.prior
    x = linalg.solve(K.T @ K + s * L.T @ L, K.T @ b)
    assert_allclose(solve.solution().ravel(), x, atol=1e-7)
    u = L @ x
    for k in range(4):
        fields = u.reshape(3, -1)
        y = (fields / np.maximum(1, np.linalg.norm(fields, axis=0) * s / ALPHA)).ravel()
        metric = K.T @ K + s * L.T @ L + ALPHA * EPSILON * np.eye(len(x))
        x = linalg.solve(metric, K.T @ b + s * L.T @ (u - 2 * y))
        u += (spectral.WARM_UP_RHO if k < spectral.WARM_UP_STEPS else spectral.RHO) * (
            L @ x + y - u
        )
        solve.step(ALPHA, EPSILON)
        assert_allclose(solve.solution().ravel(), x, atol=1e-7)


@pytest.mark.parametrize("gap", [np.s_[2:5], np.s_[15:17], np.s_[:0]])
def test_one_sweep_solves_the_last_band_across_an_axis(monkeypatch, gap):
    """The margin and a gap share their transforms, so the gap must see the margin's change."""
    monkeypatch.setattr("imgrecon.solvers.bands._MOST_REFINEMENTS", 0)
    monkeypatch.setattr(spectral, "_LEAST_FACTORED_EPSILON", 0.0)
    problem = random_problem((1, 6, 19), (1, 1, 6), np.s_[..., gap])
    solve = SpectralFBF(problem, ALPHA)
    field = solve.transform.field(1)
    field.spectrum[...] = solve._spectra.residual
    solve.transform.inverse(field)
    last = inside_bands(problem.grid, unseen_bands(problem)[-1:])
    assert_allclose(solve.transform.inside(field.pixels)[0][last], 0, atol=1e-9)


def test_douglas_rachford_is_the_relaxed_fbf_step_in_the_quadratics_metric():
    rng, s, rho = np.random.default_rng(0), 0.03, 1.7
    K, b, L = dense(random_problem((1, 3, 4), (1, 2, 2)))
    n = K.shape[1]
    Q = K.T @ K + 0.01 * np.eye(n)
    x, y = rng.normal(size=n), 0.01 * rng.normal(size=len(L))

    skew = np.block([[0 * Q, L.T], [-L, np.zeros((len(L),) * 2)]])
    F, z = linalg.solve(linalg.block_diag(Q, np.eye(len(L)) / s), skew), np.r_[x, y]
    ahead = z - F @ z
    p = np.r_[linalg.solve(2 * Q, Q @ ahead[:n] + K.T @ b), ahead[n:].clip(-ALPHA, ALPHA)]
    z = z + rho * linalg.solve(np.eye(len(z)) - F @ F, p + F @ (z - p) - z)

    u = y / s + L @ x
    q = u.clip(-ALPHA / s, ALPHA / s)
    u += rho * (L @ linalg.solve(Q + s * L.T @ L, K.T @ b + s * L.T @ (u - 2 * q)) + q - u)
    assert_allclose(z[n:] / s + L @ z[:n], u, atol=1e-9)


def test_bands_are_the_margin_and_the_widest_gaps():
    problem = random_problem((1, 12, 14), (1, 4, 3), np.s_[:, :, [0, 3, 6, 7]])
    assert unseen_bands(problem) == [Band(2, 14, 2), Band(1, 12, 4), Band(1, 6, 2)]
    inside = inside_bands(problem.grid, unseen_bands(problem))[0]
    assert np.flatnonzero(inside.all(axis=1)).tolist() == [0, 6, 7, 12, 13, 14]
    assert not SpectralFBF(problem, ALPHA).direct


def test_growing_moves_lower_the_relaxation(monkeypatch):
    """A relaxation above 2 stands in for a resolvent that is too inexact."""
    problem = random_problem((1, 20, 20), (1, 3, 3), box=Box(0.2, 0.8))
    wanted = SpectralFBF(problem, ALPHA)
    monkeypatch.setattr(spectral, "RHO", 2.4)
    solve = SpectralFBF(problem, ALPHA)
    for _ in range(300):
        solve.step(ALPHA)
        wanted.step(ALPHA)
    assert_allclose(problem.framed(solve.solution()), problem.framed(wanted.solution()), atol=2e-3)


@pytest.mark.parametrize(
    ("psf", "noise", "weight"),
    [
        ("gaussian:sigma=4,size=9", 0.001, 1.2e-5),
        ("disk:radius=6", 0.005, 1.5e-4),
        ("motion:length=21,angle=45", 0.002, 6e-5),
    ],
)
def test_the_frame_is_settled_within_a_few_steps(camera, psf, noise, weight):
    truth, b = valid_blur(camera, imgrecon.psf.load(psf), noise)
    result = imgrecon.deblur(b, psf, weight=weight)
    settled = imgrecon.deblur(b, psf, weight=weight, tol=0, max_iter=300)
    assert (result.status, result.iterations < 35) == ("converged", True)
    assert isnr(truth, b, result) == pytest.approx(isnr(truth, b, settled), abs=0.05)
    frame = np.ones(b.shape, bool)
    frame[4:-4, 4:-4] = False
    by_tol = imgrecon.deblur(b, psf, weight=weight, tol=1e-3)
    assert by_tol.iterations < 35
    assert imgrecon.metrics.psnr(settled.image[frame], by_tol.image[frame]) > 48


@pytest.mark.parametrize("weight", ["auto", 0])
@pytest.mark.parametrize("psf", ["motion:length=13,angle=55", [[4, 0, 0], [1, 3, 0], [0, 2, 5]]])
def test_a_mirrored_scene_without_noise_under_an_asymmetric_blur(camera, psf, weight):
    truth = camera[30:130, 70:180]
    b = imgrecon.blur(truth, psf)
    result = imgrecon.deblur(b, psf, boundary="reflect", weight=weight, truth=truth)
    assert result.status == "converged"
    assert result.history["isnr"][0] > 5
    assert result.history["isnr"][-1] > 15


def test_a_mostly_dark_stack_of_counts_settles_sooner_on_the_same_picture(monkeypatch):
    rng, psf = np.random.default_rng(0), "gaussian:sigma=2x1.2x1.2"
    truth = np.full((14, 24, 24), 10.0)
    truth[5:9, 6:18, 10:13] = 600
    counts = rng.poisson(imgrecon.blur(truth, psf))
    keywords = {"noise": "poisson", "weight": 3e-4, "bounds": (9, None), "tol": 1e-3}
    own = imgrecon.deblur(counts.astype(float), psf, **keywords)
    monkeypatch.setattr("imgrecon.solvers.fbf.estimate_active_set", lambda problem: ActiveSet())
    usual = imgrecon.deblur(counts.astype(float), psf, **keywords)
    settled = imgrecon.deblur(counts.astype(float), psf, **keywords | {"tol": 0, "max_iter": 2000})
    assert own.iterations < usual.iterations
    assert isnr(settled.image, usual.image, own.image) > 0


@pytest.mark.parametrize("bounds", [(0, 1), (0.1, 0.9)])
def test_the_stop_waits_for_a_bound_that_holds_most_pixels(bounds):
    scene = (data.text()[20:110, 100:220] > 100).astype(float)
    psf = imgrecon.psf.gaussian(1.5)
    truth, blurred = valid_blur(scene, psf, 0.005)
    stopped = imgrecon.deblur(blurred, psf, weight=1e-4, bounds=bounds)
    settled = imgrecon.deblur(blurred, psf, weight=1e-4, bounds=bounds, tol=0, max_iter=1500)
    assert abs(isnr(truth, settled.image, stopped.image)) < 0.1


def test_threads_do_not_change_a_volume():
    """Its lines along the height leave lanes empty, and those must read no other thread's."""
    volume = np.random.default_rng(0).random((8, 40, 40)).astype(np.float32)
    problem = Problem(volume[None], imgrecon.psf.gaussian((1, 1, 1))[None], "unknown")

    def solved(pool):
        iteration = SpectralFBF(problem, 1e-3, pool)
        for _ in range(5):
            iteration.step(1e-3)
        return iteration.solution()

    with ThreadPool(2) as pool:
        for _ in range(10):
            np.testing.assert_array_equal(solved(pool), solved(ThreadPool()))
