"""The call with only the blur, against scikit-image: pytest benchmarks/test_default_call.py"""

import os
import warnings
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
import pytest
from skimage import color, data, transform
from skimage.restoration import richardson_lucy

import imgrecon
from benchmarks.problems import photo, portraits, valid_blur
from benchmarks.process import cost_of_imgrecon
from benchmarks.ratios import median_seconds
from imgrecon.metrics import isnr

CASES = {
    "gaussian:sigma=4,size=9": 0.001,
    "gaussian:sigma=2": 0.005,
    "motion:length=21,angle=30": 0.005,
    "box:size=7": 0.01,
}
SCENES = {"camera": lambda: data.camera() / 255, "coffee": lambda: color.rgb2gray(data.coffee())}


@pytest.mark.parametrize("name", SCENES)
def test_a_small_picture(report, name):
    ratios = []
    for text, noise in CASES.items():
        psf = imgrecon.psf.load(text).astype(np.float32)
        scene = transform.resize(SCENES[name](), [255 + side for side in psf.shape])
        truth, blurred = (image.astype(np.float32) for image in valid_blur(scene, psf, noise))
        own, peer = partial(imgrecon.deblur, blurred, psf), partial(richardson_lucy, blurred, psf)
        times, result = median_seconds(own, peer, rounds=21), own()
        ratios.append(times[0] / times[1])
        report(f"{name}, {text}, ms", 1e3 * times[0])
        report(f"{name}, {text}, over richardson_lucy", ratios[-1], most=0.3, known=0.4)
        settled = own(**result.keywords, tol=0, max_iter=500)
        gap = abs(isnr(truth, blurred, settled) - isnr(truth, blurred, result))
        report(f"{name}, {text}, dB from the minimiser", gap, most=0.05)
    report(
        f"{name}, over richardson_lucy in the geometric mean",
        geometric_mean(ratios),
        most=0.1,
        known=0.19,
    )


LARGE = {
    "disk:radius=6": (photo, "jpg"),
    "gaussian:sigma=2,size=13": (portraits, "tif"),
}


@pytest.mark.parametrize("text", LARGE)
def test_twelve_megapixels_through_the_command(report, tmp_path, text):
    """From a file to a file, with the start of the process; the peer only computes."""
    make, suffix = LARGE[text]
    truth, blurred = make()
    imgrecon.io.write(given := tmp_path / f"in.{suffix}", blurred)
    planes = np.ascontiguousarray(np.moveaxis(blurred, 2, 0), np.float32) / 255
    psf, out = imgrecon.psf.load(text).astype(np.float32), tmp_path / f"out.{suffix}"

    def command(prior):
        words = "deblur", given, "-o", out, "--psf", text, "--prior", prior, "--quiet"
        return cost_of_imgrecon(*words)

    goals = {"auto": 20, "learned": 8}
    command("learned")  # compiles for both
    costs, peer = {prior: [] for prior in goals}, 0.0
    for plane in planes:
        for prior in goals:
            costs[prior].append(command(prior))
        peer += median_seconds(partial(richardson_lucy, plane, psf), rounds=1, warm=False)[0]
    for prior, least in goals.items():
        name, own = f"{text}, prior {prior}", median(cost.seconds for cost in costs[prior])
        report(f"{name}, the command, seconds", own)
        report(
            f"{name}, richardson_lucy's time over that", peer / own, least=least, known=0.75 * least
        )
        report(f"{name}, peak memory in GB", max(c.peak_mb for c in costs[prior]) / 1e3, most=1)

    call = partial(imgrecon.deblur, imgrecon.io.read(given).image, psf)
    result = call()
    alone, shared = median_seconds(
        *(partial(call, workers=n) for n in (1, 2)), rounds=3, warm=False
    )
    report(f"{text}, a call on one thread over two", alone / shared, least=1.7, known=1.3)
    settled = call(**result.keywords, tile=0, tol=0, max_iter=60).image
    report(f"{text}, dB from the minimiser", abs(isnr(truth, settled, result)), most=0.1)


def test_a_stack_of_photon_counts(report):
    folder = Path(os.environ.get("IMGRECON_DATA", "")) / "microscopy/bars"
    if not folder.is_dir():
        pytest.skip("the public pictures are absent; point IMGRECON_DATA at their folder")
    stack, psf = (imgrecon.io.read(folder / f"{n}.tif").image for n in ("data", "kernel"))
    stack, psf = stack.astype(np.float32), (psf / psf.sum()).astype(np.float32)
    own = partial(imgrecon.deblur, stack, psf, noise="poisson")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", imgrecon.Notice)
        result = own()
        peer = partial(richardson_lucy, stack, psf, clip=False)
        times = median_seconds(own, peer, rounds=3, warm=False)
    report("bars, converged", result.status == "converged", least=1)
    report("bars, steps", result.iterations)
    report("bars, over richardson_lucy", times[0] / times[1], most=3)
