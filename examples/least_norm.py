"""What each penalty scheme selects from a segment of solutions, and where each one fails."""

import warnings

import numpy as np
from _common import options, panels, save

from imgrecon import Notice
from imgrecon import splitting as sp

args = options(__doc__)
steps = 100_000 if args.long else 5_000
warnings.simplefilter("ignore", Notice)  # the controls leave the theory on purpose

# With either D the solutions are (a, 1 − a, 2, 1.5) for 0 ≤ a ≤ 1.
A, B = sp.resolvents.l1(0.5), sp.least_squares([[1, 1, 1, 0], [1, 1, 1, 0]], [2, 4])
rotation = np.kron(np.diag([0, 1]), [[0, 1], [-1, 0]])
gradient = sp.Problem(A, sp.Affine(np.diag([0, 0, 1, 1]), [0, 0, -2, -2]), B)
skew = sp.Problem(A, sp.Affine(rotation, [0, 0, -1.5, 1.5]), B)
start, least_norm = [2, -1, 0, 0], np.array([0.5, 0.5, 2, 1.5])
error = {"error": lambda state: np.linalg.norm(state.x - least_norm)}


def distance_to_solutions(x):
    a = np.clip((x[0] - x[1] + 1) / 2, 0, 1)
    return np.linalg.norm(x - [a, 1 - a, 2, 1.5])


figure, axes = panels(2, 2)
slow = sp.PowerSchedule(0.01, 1, 0.15, 0.17)
for panel, name, method in [
    (axes[0], "FB", sp.PenaltyFB(gradient, sp.PowerSchedule(0.1, 1, 0.2, 0.25))),
    (axes[0], "FB, no Tikhonov term", sp.PenaltyFB(gradient, sp.PowerSchedule(0, 1, s=0.25))),
    (axes[1], "FBF, skew", sp.PenaltyFBF(skew, slow)),
    (axes[1], "FB, skew", sp.PenaltyFB(skew, slow)),
]:
    history = sp.iterate(method, start, steps, record=error).history
    panel.loglog(history["t"], history["error"], label=name)
    panel.set(xlabel="step", title="distance to the least-norm solution")
    print(f"{name}: {history['error'][-1]:.6f}")

boxed = sp.Problem(sp.resolvents.box(-3, 3, plus=A), skew.D, B)
record = {
    "iterate": lambda state: distance_to_solutions(state.x),
    "average": lambda state: distance_to_solutions(state.average),
}
history = sp.iterate(sp.SFBP(boxed), start, steps, record=record).history
for name in record:
    axes[2].loglog(history["t"], history[name], label=name)
    print(f"SFBP, skew, {name}: {history[name][-1]:.6f}")
axes[2].set(xlabel="step", title="SFBP, skew: distance to the solutions")

method, times = sp.PenaltyFBF(gradient), np.geomspace(1, steps / 5, 40)
flow = sp.integrate(method, start, times, record=error, rtol=1e-6)
path = sp.central_path(gradient, start, map(method.schedule, times[::3]), tol=1e-5)
axes[3].loglog(times, flow.history["error"], label="FBF flow")
axes[3].loglog(times[::3], [error["error"](run.state) for run in path], "o", label="central path")
axes[3].set(xlabel="t", title="distance to the least-norm solution")
save(figure, args.output)
