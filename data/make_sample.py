"""Write the sample pictures beside this script: ``python data/make_sample.py``."""

from pathlib import Path

import numpy as np
from skimage import data, transform

import imgrecon

PSF, NOISE_LEVEL = "disk:radius=4", 0.005
HERE = Path(__file__).parent


def main() -> None:
    scene = transform.downscale_local_mean(data.astronaut(), (2, 2, 1))
    truth = np.rint(scene).astype(np.uint8)
    blurred = imgrecon.blur(truth, PSF, noise_level=NOISE_LEVEL, seed=0)
    # As in a real photo, light from outside the frame is blurred into it.
    frame = (slice(8, -8),) * 2
    imgrecon.io.write(HERE / "truth.png", truth[frame])
    imgrecon.io.write(HERE / "blurred.png", blurred[frame])


if __name__ == "__main__":
    main()
