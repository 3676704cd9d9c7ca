import json
import math
from dataclasses import replace
from itertools import starmap

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import imgrecon
from benchmarks.compare import Solver, entries
from benchmarks.compare.__main__ import judged, main
from benchmarks.compare.plan import STORED, Case, Planner
from benchmarks.compare.report import Result
from benchmarks.compare.search import NEAR_ISNR, NEAR_MINIMISER, Goal, minimiser, search
from benchmarks.compare.timing import Row, measure, with_new_psf
from benchmarks.problems import JOBS, Problem, camera

ADMM = {"rho": 16.0, "relax": 1.8, "start": "blurred"}


def available(name, boundary="periodic"):
    solver = entries.SOLVERS[boundary][name]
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


def by_cvxpy(problem, grid):
    import cvxpy as cp

    size, frame = math.prod(grid), tuple(map(slice, problem.truth.shape))
    basis = np.eye(size).reshape(size, *grid)
    blur = ndimage.convolve(basis, problem.psf[None], mode="wrap")[:, *frame].reshape(size, -1).T
    x = cp.Variable(size)
    slopes = [(np.roll(basis, -1, axis) - basis).reshape(size, size).T @ x for axis in (1, 2)]
    fit = cp.sum_squares(blur @ x - problem.blurred.ravel()) / 2
    cp.Problem(
        cp.Minimize(fit / problem.weight + cp.sum(cp.norm(cp.vstack(slopes), axis=0)))
    ).solve()
    return x.value.reshape(grid)[frame]


@pytest.fixture(scope="module")
def optimum(problem):
    return by_cvxpy(problem, problem.truth.shape)


@pytest.fixture(scope="module")
def optimum_with_margin(problem):
    return by_cvxpy(problem, grid=(20, 15))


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


@pytest.mark.parametrize(
    ("name", "setting", "steps", "slack"),
    [
        ("imgrecon", {}, 1, 0.01),
        ("numpy-admm", ADMM | {"mu": 0.05}, 1500, 3e-4),
        ("pyproximal", {"tau": 0.01, "mu": 0.05, "start": "wiener"}, 3000, 3e-4),
    ],
)
def test_and_with_the_unknown_boundary(name, setting, steps, slack, problem, optimum_with_margin):
    """imgrecon stops by itself. SCICO has the NumPy ADMM's iterates."""
    image = available(name, "unknown").set_up(problem, 1, **setting)(steps, None)
    assert image.dtype == np.float32
    assert_allclose(image, optimum_with_margin, atol=slack)


@pytest.mark.parametrize("start", ["zero", "blurred"])
@pytest.mark.parametrize(
    ("name", "boundary", "more"),
    [("sporco", "periodic", {}), ("scico", "periodic", {}), ("scico", "unknown", {"mu": 0.3})],
)
def test_solvers_that_share_a_search_share_their_iterates(name, boundary, more, start, problem):
    def iterates(solver):
        seen = {}
        run = solver.set_up(problem, 1, **{**ADMM, **more, "start": start})
        run(6, lambda step, image: seen.update({step: np.array(image)}))
        return [seen[step] for step in range(1, 7)]

    solver = available(name, boundary)
    assert_allclose(
        iterates(solver), iterates(available(solver.iterates_like, boundary)), atol=2e-5
    )


@pytest.mark.parametrize(("boundary", "more"), [("periodic", {}), ("unknown", {"mu": 0.3})])
def test_scico_compiles_only_while_the_clock_stands(boundary, more, problem):
    solver = available("scico", boundary)
    import jax

    solver.set_up(problem, 1, **ADMM, **more)(2, None)
    events = []

    def note(event, seconds, **details):
        events.append(event)

    def compiled():
        since, events[:] = events.copy(), []
        return any("backend_compile" in event for event in since)

    jax.monitoring.register_event_duration_secs_listener(note)
    run = solver.set_up(with_new_psf(problem), 1, **ADMM, **more)
    in_set_up = compiled()
    run(0, None)
    between = compiled()
    run(3, None)
    jax.monitoring.unregister_event_duration_listener(note)
    assert (in_set_up, between, compiled()) == (False, True, False)


def test_no_timed_call_has_seen_its_psf_before():
    problem = JOBS["motion"].problem(camera((32, 32)))
    psfs = [with_new_psf(problem).psf for _ in range(50)]
    assert len({psf.tobytes() for psf in psfs}) == 50
    assert_allclose(psfs[0], problem.psf, rtol=2e-7)


def test_imgrecon_takes_no_count_of_steps_from_the_truth():
    case = Case("paper", "unknown", (48, 40))
    problem = case.problem()
    plan = Planner(["imgrecon"], 1, seconds=60, workers=1, search_again=False).plan(case)
    result = imgrecon.deblur(problem.blurred, problem.psf, weight=problem.weight)
    assert plan.routes["imgrecon"][NEAR_ISNR].steps == result.iterations > 1


def test_the_stored_settings_of_the_default_problem_take_their_steps():
    stored = json.loads(STORED.read_text())
    assert set(stored) == {f"{job} {edge} 256x256" for job in JOBS for edge in entries.SOLVERS}
    case = Case("motion", "unknown", (256, 256))
    plan = Planner(["numpy-admm"], 99, seconds=60, workers=1, search_again=False).plan(case)
    route = plan.routes["numpy-admm"][NEAR_ISNR]
    assert {"setting": route.setting, "steps": route.steps} == stored[case.name]["numpy-admm"][
        NEAR_ISNR
    ]


@pytest.mark.parametrize(
    ("library_seconds", "isnr", "missed"), [(9, 8.95, 0), (3, 8.95, 1), (9, 8.85, 1)]
)
def test_a_slow_or_a_poor_default_call_misses(library_seconds, isnr, missed):
    def row(name, seconds):
        return Row(name, NEAR_ISNR, {}, "reached", 1, 1, [], 9, isnr, set_ups=[0], runs=[seconds])

    seconds = {"imgrecon": 1, "numpy-admm": 2, "scico": 99, "pyproximal": library_seconds}
    result = Result(Case("paper", "unknown", (256, 256)), 1, list(starmap(row, seconds.items())))
    assert len(judged([result]).missed) == missed


def test_reference_is_far_nearer_than_the_target_and_repeats_with_the_problem(problem, optimum):
    error = np.linalg.norm(
        minimiser(problem.tiled((32, 39)), "periodic") - np.tile(optimum, (2, 3))
    )
    assert error < 0.003 * np.linalg.norm(np.tile(optimum - problem.truth, (2, 3)))


def test_search_finds_what_trying_every_count_of_steps_finds(problem, optimum):
    grid = {"rho": [2.0, 8.0, 32.0], "relax": [1.0, 1.8], "start": ["zero"]}
    solver = replace(available("numpy-admm"), grid=grid)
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


def test_in_a_large_grid_the_search_walks_to_the_best_setting(problem, optimum, monkeypatch):
    arguments = (available("numpy-admm"), problem, Goal(problem, optimum), [NEAR_MINIMISER], 99)
    whole = search(*arguments)[NEAR_MINIMISER]
    monkeypatch.setattr("benchmarks.compare.search._WHOLE_GRID_UP_TO", 1)
    assert search(*arguments)[NEAR_MINIMISER].steps == whole.steps


def test_timed_images_are_checked_against_the_target():
    case = Case("paper", "periodic", (32, 260))
    plan = Planner(["numpy-admm"], 99, seconds=60, workers=1, search_again=False).plan(case)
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
    for table in entries.SOLVERS.values():
        monkeypatch.setitem(table, "scico", Solver(print, needs=("no_such_library",)))
    solvers = ["imgrecon", "scico", "benchmarks.compare.periodic:admm", "wiener"]
    flags = "--sizes 32x40 --problems paper --threads 1 --repeats 1 --max-steps 5 --seconds 60"
    main([*flags.split(), "-o", str(tmp_path), "--solvers", *solvers])
    printed = capsys.readouterr().out
    assert "scico: missing" in printed
    assert "5 (not reached)" in printed
    record = json.loads((tmp_path / "comparison.json").read_text())
    assert record["missing"] == {"scico": ["no_such_library"]}
    assert {row["solver"] for row in record["results"]} == set(solvers) - {"scico"}
    assert "dB off the minimiser" in printed
    for boundary in entries.SOLVERS:
        plot = tmp_path / f"paper-{boundary}-32x40-1-thread.png"
        assert plot.read_bytes().startswith(b"\x89PNG")
