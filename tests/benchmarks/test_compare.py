import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from benchmarks.compare import Solver, entries
from benchmarks.compare.__main__ import main
from benchmarks.compare.plan import Case, Planner
from benchmarks.compare.search import NEAR_ISNR, NEAR_MINIMISER, Goal, minimiser, search
from benchmarks.compare.timing import measure
from benchmarks.problems import JOBS, Problem, camera

ADMM = {"rho": 16.0, "relax": 1.8, "start": "blurred"}


def available(name):
    solver = entries.SOLVERS[name]
    if modules := solver.missing():
        pytest.skip(f"{name} needs {modules}, from the peers extra")
    return solver


@pytest.fixture(scope="module")
def problem():
    """Not square, with an asymmetric PSF of one even and one odd side."""
    rng = np.random.default_rng(0)
    truth, kernel = camera()[60:76, 100:113], rng.random((4, 3))
    kernel /= kernel.sum()
    blurred = ndimage.convolve(truth, kernel, mode="wrap") + rng.normal(0, 0.01, truth.shape)
    return Problem(*(array.astype("f4") for array in (truth, blurred, kernel)), weight=1e-3)


@pytest.fixture(scope="module")
def optimum(problem):
    import cvxpy as cp

    shape, size = problem.truth.shape, problem.truth.size
    basis = np.eye(size).reshape(size, *shape)
    blur = ndimage.convolve(basis, problem.psf[None], mode="wrap").reshape(size, size).T
    x = cp.Variable(size)
    slopes = [(np.roll(basis, -1, axis) - basis).reshape(size, size).T @ x for axis in (1, 2)]
    fit = cp.sum_squares(blur @ x - problem.blurred.ravel()) / 2
    cp.Problem(
        cp.Minimize(fit / problem.weight + cp.sum(cp.norm(cp.vstack(slopes), axis=0)))
    ).solve()
    return x.value.reshape(shape)


@pytest.mark.parametrize(
    ("name", "setting", "steps"),
    [
        ("imgrecon", {}, 1000),
        ("numpy-admm", ADMM, 300),
        ("sporco", ADMM, 300),
        ("scico", ADMM, 300),
        ("pyproximal", {"tau": 0.01, "start": "wiener"}, 1500),
    ],
)
def test_each_solver_finds_cvxpys_minimiser(name, setting, steps, problem, optimum):
    image = available(name).set_up(problem, 1, **setting)(steps, None)
    assert image.dtype == np.float32
    assert_allclose(image, optimum, atol=3e-4)


@pytest.mark.parametrize("start", ["zero", "blurred"])
@pytest.mark.parametrize("name", ["sporco", "scico"])
def test_solvers_that_share_a_search_share_their_iterates(name, start, problem):
    def iterates(solver):
        seen = {}
        run = solver.set_up(problem, 1, **{**ADMM, "start": start})
        run(6, lambda step, image: seen.update({step: np.array(image)}))
        return [seen[step] for step in range(1, 7)]

    solver = available(name)
    assert_allclose(iterates(solver), iterates(entries.SOLVERS[solver.iterates_like]), atol=2e-5)


def test_reference_is_far_nearer_than_the_target_and_repeats_with_the_problem(problem, optimum):
    error = np.linalg.norm(minimiser(problem.tiled((32, 39))) - np.tile(optimum, (2, 3)))
    assert error < 0.003 * np.linalg.norm(np.tile(optimum - problem.truth, (2, 3)))


def test_search_finds_what_trying_every_count_of_steps_finds(problem, optimum):
    grid = {"rho": [2.0, 8.0, 32.0], "relax": [1.0, 1.8], "start": ["zero"]}
    solver = replace(entries.SOLVERS["numpy-admm"], grid=grid)
    radius = 0.03 * np.linalg.norm(optimum - problem.truth)
    fewest = next(
        steps
        for steps in range(1, 99)
        for setting in solver.settings()
        if np.linalg.norm(solver.set_up(problem, 1, **setting)(steps, None) - optimum) <= radius
    )
    goal = Goal(problem, optimum)
    route = search(solver, problem, goal, [NEAR_MINIMISER], 99)[NEAR_MINIMISER]
    assert (route.reached, route.steps) == (True, fewest)
    assert not search(solver, problem, goal, [NEAR_MINIMISER], fewest - 1)[NEAR_MINIMISER].reached


def test_timed_images_are_checked_against_the_target():
    case = Case("paper", (32, 260))
    plan = Planner(["numpy-admm"], 99, seconds=60, workers=1).plan(case)
    plan.routes["numpy-admm"][NEAR_MINIMISER].steps = 1
    rows = measure(case, plan, threads=1, repeats=1, seconds=60)
    assert {row.target: row.status for row in rows} == {
        NEAR_ISNR: "reached",
        NEAR_MINIMISER: "missed",
    }


def test_papers_job_has_the_stated_blur_and_noise():
    problem = JOBS["paper"].problem(boundary="reflect")
    noise = problem.blurred - ndimage.convolve(problem.truth, problem.psf, mode="reflect")
    assert problem.psf.shape == (9, 9)
    assert noise.std() == pytest.approx(1e-3, rel=0.02)


def test_command_reports_results_and_missing_peers(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(entries.SOLVERS, "scico", Solver(print, needs=("no_such_library",)))
    solvers = ["imgrecon", "scico", "benchmarks.compare.periodic:admm", "wiener"]
    flags = "--sizes 32x40 --problems paper --threads 1 --repeats 1 --max-steps 5 --seconds 60"
    main([*flags.split(), "-o", str(tmp_path), "--solvers", *solvers])
    printed = capsys.readouterr().out
    assert "scico: missing" in printed
    assert "5 (not reached)" in printed
    record = json.loads((tmp_path / "comparison.json").read_text())
    assert record["missing"] == {"scico": ["no_such_library"]}
    assert {row["solver"] for row in record["results"]} == set(solvers) - {"scico"}
    assert (tmp_path / "paper-32x40-1-thread.png").read_bytes().startswith(b"\x89PNG")
