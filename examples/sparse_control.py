"""Bring a damped oscillator to rest with a bounded, sparse control, by the two-penalty scheme.

    minimise ½‖y‖² + a₁‖u‖² + a₂‖u‖₁   subject to   y′ = Ay + Bu,  y(0) = y₀,  |u| ≤ 1

The dynamics are the smooth penalty ½‖Gu − y + z₀‖², and the bound is the nonsmooth one
(Peypouquet, Qu and Staudigl, section 5.1, which gives no data).
"""

import numpy as np
from _common import options, panels, save
from scipy.linalg import expm

from imgrecon import splitting
from imgrecon.splitting import resolvents

A, B, Y0 = np.array([[0, 1], [-4, -1.0]]), np.array([0, 1.0]), np.array([1, 0.0])
A1, A2 = 0.05, 0.1
N, DT = 100, 0.05
TIMES = DT * np.arange(1, N + 1)


def dynamics():
    """G and z₀ in y = Gu + z₀, exact for a control that is constant on each interval."""
    kick = np.linalg.solve(A, (expm(DT * A) - np.eye(2)) @ B)
    response = np.array([expm(lag * DT * A) @ kick for lag in range(N)])
    G = np.zeros((N, 2, N))
    for start in range(N):
        G[start:, :, start] = response[: N - start]
    return G.reshape(2 * N, N), np.ravel([expm(t * A) @ Y0 for t in TIMES])


G, Z0 = dynamics()


def cost(x):
    u, y = x[:N], x[N:]
    return DT * (y @ y / 2 + A1 * u @ u + A2 * abs(u).sum())


def violation(x):
    """The L² norm of Gu − y + z₀."""
    return np.sqrt(DT) * np.linalg.norm(G @ x[:N] - x[N:] + Z0)


def solve(steps, **watch):
    # The unknown is (u, y). Every inner product carries the same factor DT, which so cancels.
    control = np.arange(3 * N) < N
    limit, curvature = np.where(control, 1, np.inf), np.where(control, 2 * A1, 1)
    problem = splitting.Problem(
        A=resolvents.box(-limit, limit, plus=resolvents.l1(A2 * control)),
        D=splitting.Operator(lambda x: curvature * x, curvature.max(), gradient=True),
        B=splitting.least_squares(np.hstack([G, -np.eye(2 * N)]), -Z0),
    )
    # The violation is about 1/β, and progress is Σλ ~ Σ1/β: the least s that the theory allows.
    schedule = splitting.PowerSchedule(epsilon0=0, beta0=10, s=0.51)
    method = splitting.SFBP(problem, schedule, theta=1.9)
    return splitting.iterate(method, np.r_[np.zeros(N), Z0], steps, **watch)


if __name__ == "__main__":
    args = options(__doc__.splitlines()[0])
    record = {"iterate": lambda s: violation(s.x), "average": lambda s: violation(s.average)}
    run = solve(300_000 if args.long else 30_000, record=record)
    x = run.state.x  # D is a gradient, so the iterate itself converges, well before the average
    print(f"cost: {cost(x):.5f}\nviolation: {violation(x):.2e}")

    figure, (states, control, progress) = panels(1, 3)
    states.plot(TIMES, x[N:].reshape(N, 2), label=["position", "velocity"])
    states.plot(TIMES, Z0[::2], ":", color="C0", label="position without control")
    states.set(xlabel="t", title="state")
    control.stairs(x[:N], np.r_[0, TIMES], baseline=None)
    control.set(xlabel="t", title="control")
    for name in record:
        progress.loglog(run.history["t"][1:], run.history[name][1:], label=name)
    progress.set(xlabel="step", title="violation of the dynamics")
    save(figure, args.output)
