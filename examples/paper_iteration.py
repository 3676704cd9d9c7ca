"""The iteration of Peypouquet, Qu and Staudigl, written out with `imgrecon.operators`.

`imgrecon.deblur(..., method="fbf-plain", boundary="reflect", bounds=(0, 1))` takes the same steps.

Peypouquet, Qu and Staudigl, "Asymptotic Behavior of Penalty Dynamics for Constrained Variational
Inequalities", https://arxiv.org/abs/2503.03902. Section and equation numbers are those of the
version published in 2026.
The problem is (41) in Section 5.2.1, and (42) is its saddle-point form.
"""

import numpy as np
from _common import options, panels, save
from skimage import data, transform

from imgrecon.metrics import isnr
from imgrecon.operators import divergence, gaussian_blur, gradient, project


def K(x):
    """The blur, which is its own adjoint and has norm 1."""
    return gaussian_blur(x, sigma=4, size=9)


def V(x, y, b, epsilon, beta):
    """Equation (6), V = D + ε·Id + βB, with the D and B of Section 5.2.1."""
    return epsilon * x + beta * K(K(x) - b) - divergence(y), epsilon * y - gradient(x)


def iterates(b, steps):
    x, y = b, np.zeros((2, *b.shape))
    for k in range(1, steps + 1):
        epsilon, beta = 1e-3 * k**-0.1, 1e3 * k**0.2  # our choice of schedule
        step = 0.9 / (8**0.5 + epsilon + beta)  # under 1/L of (13), by Assumption 4
        vx, vy = V(x, y, b, epsilon, beta)
        # Section 3.2, Remark 4, first line. The resolvents are the projections of Section 5.2.1.
        p, q = np.clip(x - step * vx, 0, 1), project(y - step * vy)
        vp, vq = V(p, q, b, epsilon, beta)
        # Remark 4, second line: the forward correction.
        x, y = p + step * (vx - vp), q + step * (vy - vq)
        yield p


args = options(__doc__.splitlines()[0])
truth = transform.downscale_local_mean(data.camera() / 255, 2)
blurred = K(truth) + np.random.default_rng(0).normal(0, 1e-3, truth.shape)
gains = []
for restored in iterates(blurred, 3000 if args.long else 100):
    gains.append(isnr(truth, blurred, restored))
print(f"ISNR: {gains[-1]:.2f} dB after {len(gains)} steps")

figure, (*frames, progress) = panels(1, 3)
pictures = {"blurred": blurred, "restored": restored}
for panel, (title, picture) in zip(frames, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=1)
    panel.set(title=title, xticks=[], yticks=[])
progress.plot(range(1, len(gains) + 1), gains)
progress.set(xlabel="step", ylabel="ISNR (dB)")
save(figure, args.output)
