"""What each penalty scheme selects from a segment of solutions, and where each one fails."""

import warnings

import numpy as np
from _common import options, panels, save

from imgrecon import Notice
from imgrecon import splitting as sp

args = options(__doc__)
steps = 100_000 if args.long else 3_000
warnings.simplefilter("ignore", Notice)  # the controls leave the theory on purpose

# With either D the solutions are (a, 1 − a, 2, 1.5) for 0 ≤ a ≤ 1.
A, B = sp.resolvents.l1(0.5), sp.least_squares([[1, 1, 1, 0], [1, 1, 1, 0]], [2, 4])
rotation = np.kron(np.diag([0, 1]), [[0, 1], [-1, 0]])
gradient = sp.Problem(A, sp.Affine(np.diag([0, 0, 1, 1]), [0, 0, -2, -2]), B)
skew = sp.Problem(A, sp.Affine(rotation, [0, 0, -1.5, 1.5]), B)
start, least_norm = [2, -1, 0, 0], np.array([0.5, 0.5, 2, 1.5])
error = {"error": lambda state: np.linalg.norm(state.x - least_norm)}


def show(panel, name, run, key="error"):
    panel.loglog(run.history["t"], run.history[key], label=name)
    print(f"{name}: {run.history[key][-1]:.6f}")


def sfbp_distances(x4):
    def to_solutions(x):
        a = np.clip((x[0] - x[1] + 1) / 2, 0, 1)
        return np.linalg.norm(x - [a, 1 - a, 2, x4])

    return {
        "iterate": lambda state: to_solutions(state.x),
        "average": lambda state: to_solutions(state.average),
        "iterate to least norm": lambda state: np.linalg.norm(state.x - [0.5, 0.5, 2, x4]),
    }


figure, axes = panels(2, 2)
for panel, name, kind, problem, (epsilon0, r, s) in [
    (axes[0], "FB, ε₀ = 0.1", sp.PenaltyFB, gradient, (0.1, 0.2, 0.25)),
    (axes[0], "FB, ε₀ = 1", sp.PenaltyFB, gradient, (1, 0.2, 0.25)),
    (axes[0], "FB, no Tikhonov term", sp.PenaltyFB, gradient, (0, 0.2, 0.25)),
    (axes[0], "FBF, ε₀ = 0.1", sp.PenaltyFBF, gradient, (0.1, 0.15, 0.17)),
    (axes[1], "FBF, skew, ε₀ = 0.1", sp.PenaltyFBF, skew, (0.1, 0.15, 0.17)),
    (axes[1], "FBF, skew, ε₀ = 0.01", sp.PenaltyFBF, skew, (0.01, 0.15, 0.17)),
    (axes[1], "FB, skew, ε₀ = 0.01", sp.PenaltyFB, skew, (0.01, 0.15, 0.17)),
]:
    schedule = sp.PowerSchedule(epsilon0, 1, r, s)
    run = sp.iterate(kind(problem, schedule), start, steps, record=error)
    show(panel, name, run)
    panel.set(xlabel="step", title="distance to the least-norm solution")
    if args.long and epsilon0 == 0.1:  # by then nearly all of the error is the path's own
        (point,) = sp.central_path(problem, run.state.x, [schedule(steps)], tol=1e-10)
        print(f"{name}, to the central path: {np.linalg.norm(run.state.x - point.solution):.1e}")

# The second penalty is a box; the first of these cuts x₄ off at 1.
for name, D, limit, x4 in [
    ("SFBP", gradient.D, np.array([3, 3, 3, 1]), 1),
    ("SFBP, skew", skew.D, 3, 1.5),
]:
    method = sp.SFBP(sp.Problem(sp.resolvents.box(-limit, limit, plus=A), D, B))
    run = sp.iterate(method, start, steps, record=sfbp_distances(x4))
    for key in ("iterate", "average"):
        show(axes[2], f"{name}, {key}", run, key)
    print(f"{name}, iterate to least norm: {run.history['iterate to least norm'][-1]:.6f}")
axes[2].set(xlabel="step", title="distance to the solutions")

method, times = sp.PenaltyFBF(gradient), np.geomspace(1, 20_000 if args.long else 3_000, 40)
flow = sp.integrate(method, start, times, record=error, rtol=1e-6)
path = sp.central_path(gradient, start, map(method.schedule, times[::3]), tol=1e-5)
axes[3].loglog(times, flow.history["error"], label="FBF flow")
axes[3].loglog(times[::3], [error["error"](run.state) for run in path], "o", label="central path")
axes[3].set(xlabel="t", title="distance to the least-norm solution")
save(figure, args.output)
