"""Fill in a photo from 30% of its pixels: the least TV among the exact fits."""

import numpy as np
from _common import options, reconstruction_figure, save
from skimage import data, transform

from imgrecon import reconstruct
from imgrecon.metrics import psnr
from imgrecon.splitting import Linear

args = options(__doc__)
truth = transform.downscale_local_mean(data.camera() / 255, 1 if args.long else 2)
seen = np.random.default_rng(0).random(truth.shape) < 0.3
mask = Linear(lambda x: seen * x, lambda y: seen * y)

result = reconstruct(mask, mask(truth), truth.shape, weight=0, truth=truth)

figure = reconstruction_figure({"truth": truth, "30% of the pixels": mask(truth)}, result)
print(f"PSNR: {psnr(truth, result.image):.1f} dB")
save(figure, args.output)
