"""The examples of Boţ and Kanzler: how the implicitness λ chooses the limit of the block flow."""

import numpy as np
from _common import options, panels, save

from imgrecon import splitting as sp
from imgrecon.splitting import resolvents


def flow(start, c, lam, end, g=None, coupling=1.0, **options):
    """Of |x|₁ + g(y) + coupling·(1 − Σx − Σy)², with g = |·|₁ unless given."""

    def gradient(x, y):
        return np.full_like(x, 2 * coupling * (x.sum() + y.sum() - 1))

    blocks = sp.Block(gradient, resolvents.l1(), c), sp.Block(gradient, g or resolvents.l1(), c)
    record = {"point": lambda state: np.hstack(state.x)}
    times = end * np.linspace(0, 1, 400) ** 2  # densest where the path bends
    return sp.integrate(
        sp.BlockForwardBackward(*blocks, lam=lam), start, times, record=record, **options
    ).history


args = options(__doc__)
figure, axes = panels(2, 3)
for lam in (0.1, 0.5, 0.9):
    for panel, title, history in [
        (axes[0], "Example 1", flow((1, 0.5), 1, lam, 30)),
        (axes[1], "Example 2", flow((1, -1), 0.3, lam, 60, resolvents.huber(2), -0.2)),
        (axes[2], "Example 1 in four dimensions", flow(([-1, -2], [-0.5, -4]), 5, lam, 100)),
    ]:
        path = history["point"]
        x, y = path[:, 0], path[:, path.shape[1] // 2]
        panel.plot(x, y, marker="o", markevery=[-1], label=f"λ = {lam}")
        panel.set(title=title, xlabel="x₁", ylabel="y₁")
        print(f"{title}, λ = {lam}: {path[-1].round(5) + 0}")

lams = np.linspace(0, 1, 41 if args.long else 11)
axes[3].plot(lams, [flow((1, 0.5), 1, lam, 30)["point"][-1] for lam in lams], label=["x", "y"])
axes[3].set(title="Example 1: the limit", xlabel="λ")

# For c < 1 − λ the segment of minimisers repels, and the integrator's own error sends the orbit
# from one end to the other: the paper's periodic orbits. Small steps show that they converge.
for panel, title, accuracy in [
    (axes[4], "BDF, rtol = 0.001", {"solver": "BDF", "rtol": 1e-3, "atol": 1e-6}),
    (axes[5], "small steps", {"solver": "RK23", "max_step": 0.05, "rtol": 1e-6}),
]:
    for c, lam in [(0.5, 0.2), (0.5, 0.3), (0.9, 0.05), (0.9, 0.1)]:
        history = flow((1, 0.5), c, lam, 100, **accuracy)
        panel.plot(history["t"], history["point"][:, 0], label=f"c = {c}, λ = {lam}")
    panel.set(title=f"Example 1: {title}", xlabel="t", ylabel="x")
save(figure, args.output)
