"""The deblurring experiment of Peypouquet, Qu and Staudigl, with the generic FBF on the lifting.

`imgrecon demo` runs the same job on the tuned solver, which is the one to use for pictures. The
paper uses two pictures; these two are scikit-image's.
"""

import numpy as np
from _common import options, panels, save
from skimage import color, data, transform

from imgrecon import splitting as sp
from imgrecon.metrics import isnr
from imgrecon.operators import divergence, gaussian_blur, gradient


def blur(x):
    return gaussian_blur(x, sigma=4, size=9)


args = options(__doc__.splitlines()[0])
photos = {"camera": data.camera() / 255, "astronaut": color.rgb2gray(data.astronaut())}
figure, axes = panels(2, 4)
for (name, photo), (*frames, progress) in zip(photos.items(), axes.reshape(2, 4), strict=True):
    truth = transform.downscale_local_mean(photo, 2)
    b = blur(truth) + np.random.default_rng(0).normal(0, 1e-3, truth.shape)
    problem = sp.Composite(
        A1=sp.resolvents.box(0, 1),
        A2=sp.resolvents.l21(),
        L=sp.Linear(gradient, lambda y: -divergence(y), norm=8**0.5),
        B=sp.least_squares(sp.Linear(blur, blur, norm=1), b),
    )
    record = {"isnr": lambda state, truth=truth, b=b: isnr(truth, b, state.p[0])}
    for beta0 in (1, 1000):
        method = sp.PenaltyFBF(problem, sp.PowerSchedule(1 / beta0, beta0, r=0.1, s=0.2))
        run = sp.iterate(method, b, 3000 if args.long else 100, record=record)
        progress.plot(run.history["t"], run.history["isnr"], label=f"β₀ = 1/ε₀ = {beta0}")
        print(f"{name}, ISNR with beta0 = {beta0}: {run.history['isnr'][-1]:.2f} dB")
    progress.set(xlabel="step", ylabel="ISNR (dB)")
    pictures = {"truth": truth, "blurred": b, "restored, β₀ = 1000": run.solution[0]}
    for panel, (title, picture) in zip(frames, pictures.items(), strict=True):
        panel.imshow(picture, cmap="gray", vmin=0, vmax=1)
        panel.set(title=title, xticks=[], yticks=[])
save(figure, args.output)
