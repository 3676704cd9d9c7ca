import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from imgrecon import Notice
from imgrecon import splitting as sp


class Scale(sp.Method):
    def __init__(self, factor):
        self.factor, self.calls = factor, 0

    def target(self, t, x):
        self.calls += 1
        return self.factor * x, {}


def test_records_every_step_and_leaves_the_start_alone():
    start = np.array([8.0])
    run = sp.iterate(Scale(0.5), start, 3, record={"x": lambda s: s.x})
    assert (run.status, run.t, run.residual, start[0]) == ("max_iter", 3, 0.5, 8)
    assert_array_equal(run.history["x"], [[4], [2], [1]])
    assert_array_equal(run.history["t"], [1, 2, 3])


def test_watching_does_not_change_the_run():
    plain, watched = (sp.iterate(Scale(0.9), [1], callback=c) for c in (None, lambda s: None))
    assert (plain.status, plain.t) == ("converged", watched.t)
    assert plain.residual < 1e-8


def test_the_last_step_is_tested_too():
    assert sp.iterate(Scale(0), [1], 2).status == "converged"


def test_tests_cost_few_evaluations():
    method = Scale(0.9999)
    sp.iterate(method, [1], 1000)
    assert method.calls <= 1050


@pytest.mark.parametrize("solve", [sp.iterate, sp.integrate])
def test_a_callback_stops_the_run(solve):
    run = solve(Scale(0.9), [1], 100, callback=lambda s: s.t >= 7)
    assert (run.status, run.t) == ("stopped", 7)


@pytest.mark.parametrize("solve", [sp.iterate, sp.integrate])
@pytest.mark.parametrize("factor", [1.5, 1e30, np.nan])
def test_divergence_is_a_status_with_a_finite_answer(solve, factor):
    with pytest.warns(Notice, match="diverged") as caught:
        run = solve(Scale(factor), np.ones(3, "f4"), 500)
    assert (run.status, run.residual, len(caught)) == ("diverged", np.inf, 1)
    assert np.isfinite(run.solution).all()


@pytest.mark.parametrize("solver", ["RK45", "DOP853", "Radau", "BDF", "LSODA"])
def test_the_flow_is_observed_at_the_given_times(solver):
    times, record = np.array([1, 1.001, 1.002, 3]), {"x": lambda s: s.x[1, 0]}
    run = sp.integrate(Scale(0), np.ones((2, 2)), times, record=record, solver=solver)
    assert run.status == "max_time"
    assert_allclose(run.history["x"], np.exp(1 - times), rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sp.iterate(Scale(1), [np.nan]), "start.*NaN"),
        (lambda: sp.iterate(Scale(1), "one"), "start has type"),
        (lambda: sp.iterate(Scale(1), [1], 0), "max_iter"),
        (lambda: sp.iterate(Scale(1), [1], tol=-1), "tol"),
        (lambda: sp.iterate(Scale, [1]), "instance"),
        (lambda: sp.iterate(Scale(np.ones((2, 1))), [1, 1]), "shape"),
        (lambda: sp.integrate(Scale(np.ones((2, 1))), [1, 1], 1), "shape"),
        (lambda: sp.integrate(Scale(1), [1], [2, 1]), "increase"),
        (lambda: sp.integrate(Scale(1), [1], 1, solver="Euler"), "DOP853"),
        (lambda: sp.integrate(Scale(1), [1], 1, velocity=[1]), "velocity"),
        (lambda: sp.integrate(Scale(1), [1], 1, rtol=-1), "rtol"),
        (lambda: sp.iterate(Scale(1), [1], 2.5), "whole number"),
        (lambda: sp.iterate(Scale(1), [1], record=["x"]), "map names"),
        (lambda: sp.iterate(sp.PenaltyFBF(sp.Problem(), lambda k: 1), [1]), "epsilon, beta"),
        (lambda: sp.BlockForwardBackward(np.add, np.add), "Block"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_importing_the_library_loads_neither_scipy_nor_numba():
    code = "import sys, imgrecon.splitting; print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("solver", ["DOP853", "Radau", "BDF", "LSODA"])
def test_every_solver_follows_a_complex_flow(solver):
    run = sp.integrate(Scale(1j), [1, 2j], 1, solver=solver)
    assert_allclose(run.solution, np.exp(1j - 1) * np.array([1, 2j]), rtol=1e-6)


def test_a_budget_may_be_written_as_a_float():
    assert sp.iterate(Scale(1), [1], 1e2, tol=0).t == 100


@pytest.mark.parametrize(
    ("keywords", "error"),
    [
        ({"tol": "small"}, TypeError),
        ({"tol": [1]}, TypeError),
        ({"tol": np.nan}, ValueError),
        ({"max_iter": "3"}, ValueError),
        ({"max_iter": np.inf}, ValueError),
    ],
)
def test_a_bad_number_has_its_type_of_error(keywords, error):
    with pytest.raises(error, match=next(iter(keywords))):
        sp.iterate(Scale(1), [1], **keywords)


@pytest.mark.parametrize("three", [3, 3.0, np.int8(3), np.float32(3), Fraction(3)])
def test_any_kind_of_real_number_serves(three):
    method = sp.ForwardBackward(sp.resolvents.l1(), lambda x: x / 9, step=three)
    assert sp.iterate(method, [900.0], three, tol=three * 0).state.t == 3
