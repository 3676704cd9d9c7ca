"""The three forward-backward methods of Abbas and Attouch, on an operator that is no gradient."""

import numpy as np
from _common import options, panels, save

from imgrecon import splitting as sp

args = options(__doc__)
A, B = sp.resolvents.l1(), sp.Affine([[2, 1, 0], [-1, 2, 1], [0, -1, 1]], [-3, 1.5, 2])
error = {"error": lambda state: np.linalg.norm(state.x - [1, 0, -1])}
mu = B.cocoercivity

figure, (iterations, flows) = panels(1, 2)
for name, flow_name, method in [
    ("Newton, h = 1.485", "Newton", sp.ForwardBackwardNewton(A, B, mu, h=1.485)),
    ("classical", "semigroup", sp.ForwardBackward(A, B, mu)),
    ("relaxed, h = 0.5", "proximal gradient", sp.RelaxedForwardBackward(A, B, mu, h=0.5)),
]:
    run = sp.iterate(
        method, np.zeros(3), tol=0, record=error, callback=lambda s: error["error"](s) <= 1e-10
    )
    iterations.semilogy(run.history["t"], run.history["error"], label=name)
    print(f"{name}: {run.t} steps")
    flow = sp.integrate(method, np.zeros(3), 60 if args.long else 20, record=error)
    flows.semilogy(flow.history["t"], flow.history["error"], label=flow_name)
iterations.set(xlabel="step", ylabel="error", title="iterations")
flows.set(xlabel="t", title="flows")
save(figure, args.output)
