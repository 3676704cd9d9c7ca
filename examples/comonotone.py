"""The examples of Tan, Hu and Fang: inertial methods on a rotation and on a comonotone map."""

import warnings

import numpy as np
from _common import options, panels, save

from imgrecon import Notice
from imgrecon import splitting as sp

args = options(__doc__)
warnings.simplefilter("ignore", Notice)  # Attouch-László with λ = 0.2 is outside its range
rotation, comonotone = [[0, -1], [1, 0]], [[-0.4, 0.8], [-0.8, -0.4]]
size = {"size": lambda state: np.linalg.norm(state.x)}


def show_flow(panel, name, method, style="-"):
    run = sp.integrate(
        method, [1, 1], np.geomspace(0.1, 100, 200), velocity=[1, 1], record=size, atol=1e-18
    )
    panel.loglog(run.history["t"], run.history["size"], style, label=name)
    panel.set(xlabel="t", ylabel="‖x‖")
    print(f"{panel.get_title()}, {name}: {run.history['size'][-1]:.4e}")


def show_iteration(panel, name, method, start, style="-"):
    run = sp.iterate(
        method, start, 300_000, tol=0, record=size, callback=lambda s: np.linalg.norm(s.x) <= 1e-7
    )
    panel.loglog(run.history["t"], run.history["size"], style, label=name)
    panel.set(xlabel="step", ylabel="‖x‖")
    print(f"{panel.get_title()}, {name}: {'' if run.status == 'stopped' else 'over '}{run.t} steps")


figure, axes = panels(2, 3)
titles = ["rotation flows", "rotation iterations", "CRIPA-S for η = 2"]
titles += ["comonotone trajectory", "comonotone flows", "comonotone iterations"]
for panel, title in zip(axes, titles, strict=True):
    panel.set_title(title)

for eta, lam in [(0.5, 0.2), (1, 0.5), (2, 1), (5, 2)]:
    show_flow(axes[0], f"η = {eta}", sp.Inertial(rotation, alpha=2.5, beta=1.5, eta=eta))
    show_flow(axes[0], f"Attouch-László, λ = {lam}", sp.AttouchLaszlo(rotation, lam=lam), ":")
for eta in (0.1, 0.5, 1, 2, 5) if args.long else (0.1, 2):
    method = sp.Inertial(rotation, alpha=5.25, beta=2.5, eta=eta)
    show_iteration(axes[1], f"η = {eta}", method, [1, -1])
    baseline = sp.CRIPAS(rotation, lam=eta, k0=1 / eta)
    show_iteration(axes[1], f"CRIPA-S, λ = {eta}", baseline, [1, -1], ":")
for lam in (0.1, 0.5, 1):
    show_iteration(axes[2], f"λ = {lam}", sp.CRIPAS(rotation, lam=lam, k0=3 / lam - 1), [1, -1])

method = sp.Inertial(comonotone, alpha=3, beta=2, eta=2, rho=-0.5)
times, point = np.geomspace(0.1, 100, 200), {"x": lambda state: state.x}
run = sp.integrate(method, [1, 1], times, velocity=[1, 1], record=point)
axes[3].semilogx(times, run.history["x"], label=["x₁", "x₂"])
axes[3].set(xlabel="t")
for beta in (2, 5, 10, 15):
    show_flow(axes[4], f"β = {beta}", sp.Inertial(comonotone, alpha=20, beta=beta, eta=2, rho=-0.5))
for beta in (1.5, *range(2, 10)) if args.long else (3, 5, 7, 9):
    method = sp.Inertial(comonotone, alpha=10, beta=beta, eta=2, rho=-0.5)
    show_iteration(axes[5], f"β = {beta}", method, [1, 1])
save(figure, args.output)
