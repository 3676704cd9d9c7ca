"""The one loop that stops, records and reports, for every iteration and every flow."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.common.checks import count, number
from imgrecon.common.notices import notify
from imgrecon.splitting._method import Breakdown, Method, State
from imgrecon.splitting.points import Point, as_point, in_double, norm

Status = Literal["converged", "max_iter", "max_time", "stopped", "diverged"]
Record = Mapping[str, Callable[[State], Any]]
Callback = Callable[[State], Any]

# Growth that no transient explains, met long before double precision overflows.
_RUNAWAY = 1e18


@dataclass(frozen=True)
class Run:
    """The outcome of `iterate` or `integrate`.

    Attributes
    ----------
    solution : ndarray or Blocks
        The method's answer. Always finite: after divergence, the last one seen to be so.
    status : {"converged", "max_iter", "max_time", "stopped", "diverged"}
    t : float
        The number of steps, or the time, at which `solution` was reached.
    residual : float
        The method's residual there; infinite after divergence.
    state : State
        All of the method's variables there.
    history : dict of ndarray
        The recorded quantities, and under ``"t"`` their steps or times.
    """

    solution: Point
    status: Status
    t: float
    residual: float
    state: State = field(repr=False)
    history: dict[str, NDArray] = field(repr=False)


def iterate(
    method: Method,
    x0: Any,
    max_iter: int = 1000,
    *,
    tol: float = 1e-8,
    check_every: int = 25,
    record: Record | None = None,
    callback: Callback | None = None,
) -> Run:
    """Run a method as an iteration.

    Parameters
    ----------
    method : Method
    x0 : array_like, or a tuple of arrays
        The start. Its shape and precision are kept.
    max_iter : int
        The greatest number of steps.
    tol : float
        Converged once the method's residual, an absolute Euclidean norm, is below this.
        With 0 all `max_iter` steps are taken.
    check_every : int
        Steps between tests for convergence and divergence; a test costs about one step.
    record : dict, optional
        Name → function of the `State`, evaluated after each step into `Run.history`.
    callback : callable, optional
        Called with the `State` after each step. A true result stops the run.

    Examples
    --------
    >>> from imgrecon.splitting import ForwardBackward, least_squares, resolvents
    >>> lasso = ForwardBackward(resolvents.l1(1), least_squares(np.eye(2), [3, 0.5]))
    >>> run = iterate(lasso, [0, 0])
    >>> run.status, run.solution
    ('converged', array([2., 0.]))
    """
    max_iter, check_every = count("max_iter", max_iter), count("check_every", check_every)
    u = _begin(method, x0, flow=False)
    states = islice(method.iterates(u), max_iter)
    return _drive(
        method, State(0, u), states, max_iter, "max_iter", tol, check_every, record, callback
    )


def integrate(
    method: Method,
    x0: Any,
    times: ArrayLike,
    *,
    tol: float = 0.0,
    record: Record | None = None,
    callback: Callback | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-12,
    **options: Any,
) -> Run:
    """Run a method as a flow, in double precision.

    Parameters
    ----------
    method, x0, tol, record, callback
        As for `iterate`; the flow is observed, and tested, at `times`.
    times : float or array_like
        Increasing times, the first of which is the start. One number is the end: the flow is
        then observed at 201 times from `method.t0` on.
    rtol, atol : float
        The integrator's tolerances. Looser ones can change the limit of a nonsmooth flow.
    **options
        `solver` names a class of `scipy.integrate` (by default ``"DOP853"``), which gets the
        others, such as `max_step`. Second-order flows also take the first `velocity`.
    """
    grid = as_point(times, "times")
    if grid.ndim == 0:
        grid = np.linspace(method.t0, float(grid), 201)
    if grid.ndim != 1 or grid.size < 2 or (np.diff(grid) <= 0).any():
        raise ValueError(f"times must increase; give several, or an end after {method.t0:g}")
    u = in_double(_begin(method, x0, flow=True))
    rtol, atol = number("rtol", rtol, low=0), number("atol", atol, low=0)
    states = method.trajectory(u, grid, rtol=rtol, atol=atol, **options)
    first = State(float(grid[0]), u)
    return _drive(method, first, states, grid.size, "max_time", tol, 1, record, callback)


def _begin(method: Method, x0: Any, flow: bool) -> Point:
    if not isinstance(method, Method):
        raise TypeError(f"method is {method!r}; give an instance such as PenaltyFBF(problem)")
    if violations := method.violations(flow):
        notify(f"{type(method).__name__} runs outside its theory: it needs {'; '.join(violations)}")
    return method.start(x0)


def _drive(
    method: Method,
    sound: State,
    states: Iterator[State],
    last: int,
    status: Status,
    tol: float,
    check_every: int,
    record: Record | None,
    callback: Callback | None,
) -> Run:
    """Consume `states`. `sound` is the latest state known to be finite."""
    tol = number("tol", tol, low=0)
    if record and not (isinstance(record, Mapping) and all(map(callable, record.values()))):
        raise TypeError('record must map names to functions, as in {"x": lambda state: state.x}')
    probes = {"t": lambda state: state.t, **record} if record else {}
    columns: dict[str, list] = {name: [] for name in probes}
    watched = bool(probes) or callback is not None
    limit = math.inf
    # Overflow is reported once, as divergence, and not by every operation that meets it.
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            for n, state in enumerate(states, 1):
                due = n % check_every == 0 or n == last
                if not (due or watched or n == 1):
                    continue
                size = norm(state.x)
                if not size < limit:
                    raise Breakdown("x grew without bound" if size > 0 else "x holds NaN")
                if n == 1:
                    limit = _RUNAWAY * max(1.0, size, norm(sound.x))
                sound = state
                for name, probe in probes.items():
                    columns[name].append(probe(state))
                if callback is not None and callback(state):
                    status = "stopped"
                    break
                if due and tol > 0 and method.residual(state) < tol:
                    status = "converged"
                    break
            residual = method.residual(sound)
        except (Breakdown, OverflowError) as reason:
            status, residual = "diverged", math.inf
            notify(
                f"{type(method).__name__} diverged after t = {sound.t:g}: {reason}; "
                "take a smaller step, and check the operators and their constants"
            )
    history = {name: np.array(column) for name, column in columns.items()}
    return Run(sound.solution, status, sound.t, residual, sound, history)
