"""What a method is: one formula, from which an iteration and a flow both follow."""

from collections.abc import Callable, Iterator
from itertools import count
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon.splitting.points import Point, as_point, flatten, norm, shape_of, unflatten

_SOLVER_OPTIONS = {"rtol", "atol", "first_step", "min_step", "max_step", "jac", "jac_sparsity"}


class State(SimpleNamespace):
    """Where a run stands. Its arrays are never overwritten, so a callback may keep them.

    Attributes
    ----------
    t : float
        The number of steps taken, or the time of a flow.
    x : ndarray or Blocks
        The iterate, or the point of the trajectory.
    solution : ndarray or Blocks
        The method's answer so far; `x` unless the method says otherwise.

    Each method adds the other variables of its formula, such as `p`, `epsilon` and `beta`.
    """

    def __init__(self, t: float, x: Point, **variables: Any) -> None:
        super().__init__(**{"t": t, "x": x, "solution": x, **variables})


class Breakdown(ArithmeticError):
    """A method cannot go on; the driver ends the run as diverged."""


def unmet(conditions: dict[str, bool]) -> list[str]:
    """The names of a theorem's conditions that fail."""
    return [name for name, holds in conditions.items() if not holds]


class Method:
    """A map T(t, u), giving the flow u′ = T(t, u) − u and the iteration u⁺ = u + h·(T(k, u) − u).

    For a method of your own, define `target`; `iterate` and `integrate` then run it.

    >>> from imgrecon.splitting import iterate
    >>> class Heron(Method):
    ...     def target(self, t, x):
    ...         return (x + 2 / x) / 2, {}
    >>> round(float(iterate(Heron(), 1.0).solution), 6)
    1.414214
    """

    h: float = 1.0
    t0: float = 0.0  # where the flow starts

    def target(self, t: float, u: Point) -> tuple[Point, dict[str, Any]]:
        """T(t, u), and the variables to show in the state. It must leave `u` as it is."""
        raise NotImplementedError(f"{type(self).__name__} must define target(t, u)")

    def start(self, x0: Any) -> Point:
        """The first u, from what the user gave."""
        return as_point(x0)

    def state(self, t: float, u: Point, variables: dict[str, Any]) -> State:
        """What callbacks and the result see of u."""
        return State(t, u, **variables)

    def residual(self, state: State) -> float:
        """A measure that vanishes at solutions; the driver compares it with `tol`."""
        return norm(self.target(state.t, state.x)[0] - state.x)

    def violations(self, flow: bool = False) -> list[str]:
        """The conditions of the convergence theorem that the parameters fail."""
        return []

    def iterates(self, u: Point) -> Iterator[State]:
        """The states after steps 1, 2, …, without end."""
        h, shape = self.h, shape_of(u)
        for k in count(1):
            target, variables = self.target(k, u)
            if k == 1:
                require_shape(target, shape)
            u = target if h == 1 else u + h * (target - u)
            yield self.state(k, u, variables)

    def trajectory(self, u: Point, times: NDArray, **options: Any) -> Iterator[State]:
        """The states of the flow at `times`, the first of which belongs to `u`."""
        for t, point in solve_ode(lambda t, u: self.target(t, u)[0] - u, u, times, **options):
            yield self.state(t, point, self.target(t, point)[1])


def require_shape(point: Point, shape: tuple) -> None:
    if shape_of(point) != shape:
        raise ValueError(
            f"a step turned shape {shape} into {shape_of(point)}; "
            "every operator and resolvent must return the shape that it is given"
        )


def solve_ode(
    field: Callable[[float, Point], Point],
    u0: Point,
    times: NDArray,
    solver: str = "DOP853",
    **options: Any,
) -> Iterator[tuple[float, Point]]:
    """Follow u′ = field(t, u) lazily, so that the driver can stop it."""
    import scipy.integrate

    names = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
    if solver not in names:
        raise ValueError(f"solver is {solver!r}; choose one of {', '.join(names)}")
    if unknown := options.keys() - _SOLVER_OPTIONS:  # SciPy would only warn, and ignore it
        raise TypeError(f"this flow takes no {min(unknown)}=; leave it out")

    first = field(float(times[0]), u0)
    require_shape(first, shape_of(u0))
    dtype = np.result_type(flatten(u0), flatten(first), float)

    # Complex entries travel as real pairs: the implicit solvers refuse them, or assume holomorphy.
    def pack(u: Point) -> NDArray:
        return flatten(u).astype(dtype, copy=False).view(float)

    def unpack(vector: NDArray) -> Point:
        return unflatten(np.ascontiguousarray(vector).view(dtype), u0)

    def flat_field(t: float, vector: NDArray) -> NDArray:
        velocity = pack(field(float(t), unpack(vector)))
        if not np.isfinite(velocity).all():
            raise Breakdown("the velocity is no longer finite")
        return velocity

    yield float(times[0]), u0
    ode = getattr(scipy.integrate, solver)(flat_field, times[0], pack(u0), times[-1], **options)
    path = None
    for t in times[1:]:
        while ode.t < t:
            message, path = ode.step(), None
            if ode.status == "failed":
                raise Breakdown(f"the integrator gave up ({message})")
        path = path or ode.dense_output()
        yield float(t), unpack(path(t))
