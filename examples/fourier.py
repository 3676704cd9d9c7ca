"""Recover a phantom from 25% of its Fourier coefficients, drawn densest at low frequencies."""

import numpy as np
from _common import options, phantom, reconstruction_figure, save
from scipy import fft

from imgrecon import reconstruct
from imgrecon.metrics import psnr
from imgrecon.splitting import Linear

args = options(__doc__)
size = 256 if args.long else 128
truth = phantom(size)

frequency = np.hypot(*np.ix_(fft.fftfreq(size), fft.fftfreq(size)))
density = 1 / (frequency + 1e-3) ** 2
chosen = np.random.default_rng(0).choice(
    size**2, size**2 // 4, replace=False, p=density.ravel() / density.sum()
)
seen = np.isin(np.arange(size**2), chosen).reshape(size, size)
scanner = Linear(
    lambda x: seen * fft.fft2(x, norm="ortho"), lambda y: fft.ifft2(seen * y, norm="ortho")
)
data = scanner(truth)

result = reconstruct(scanner, data, truth.shape, weight=0, truth=truth)

pictures = {
    "truth": truth,
    "samples": fft.fftshift(seen),
    "zero-filled": abs(scanner.adjoint(data)),
}
figure = reconstruction_figure(pictures, result)
print(f"PSNR: {psnr(truth, result.image):.1f} dB")
save(figure, args.output)
