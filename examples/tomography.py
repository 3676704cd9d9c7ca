"""Recover a phantom from 24 noisy parallel projections, with the projector as a sparse matrix."""

import numpy as np
from _common import options, phantom, reconstruction_figure, save
from scipy import sparse
from skimage.transform import iradon

from imgrecon import reconstruct
from imgrecon.metrics import psnr


def projector(size, bins, angles):
    """Each pixel shares its value between the two nearest bins of each view."""
    rows, columns = np.indices((size, size)).reshape(2, -1) - size // 2
    pixels = np.tile(np.arange(size**2), 2)
    views = []
    for angle in np.radians(angles):
        left, share = np.divmod(columns * np.cos(angle) - rows * np.sin(angle) + bins // 2, 1)
        entries = np.r_[1 - share, share], (np.r_[left, left + 1].astype(int), pixels)
        views.append(sparse.csr_array(entries, shape=(bins, size**2), dtype=np.float32))
    return sparse.vstack(views)


args = options(__doc__)
size = 256 if args.long else 128
truth, bins, angles = phantom(size), 3 * size // 2, np.linspace(0, 180, 24, endpoint=False)
K = projector(size, bins, angles)
sinogram = (K @ truth.ravel()).reshape(len(angles), bins)
sinogram += np.random.default_rng(0).normal(0, 0.05, sinogram.shape)

result = reconstruct(K, sinogram, truth.shape, weight=0.05, bounds=(0, None), truth=truth)

filtered = iradon(sinogram.T, angles, output_size=size, circle=False)
figure = reconstruction_figure({"truth": truth, "filtered back-projection": filtered}, result)
print(f"PSNR: {psnr(truth, result.image):.1f} dB")
print(f"filtered back-projection: {psnr(truth, filtered):.1f} dB")
save(figure, args.output)
