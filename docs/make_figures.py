"""Make the pictures of the README and the docs: ``python docs/make_figures.py``."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import ndimage
from skimage import data

import imgrecon
from imgrecon import cli, io, metrics

IMAGES = Path(__file__).parent / "images"
SAMPLE = Path(__file__).parents[1] / "data"
SAMPLE_PSF = "disk:radius=4"


def strip(name: str, panels: dict[str, NDArray], inches: float = 2.4) -> None:
    """Pictures side by side, each under its title."""
    figure = Figure(figsize=(inches * len(panels), inches + 0.7), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        shown = image / np.iinfo(image.dtype).max
        axes.imshow(shown, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    path = IMAGES / name
    options = {"quality": 85, "subsampling": 0} if path.suffix == ".jpg" else {"optimize": True}
    figure.savefig(path, dpi=110, pil_kwargs=options)


def restored(truth: NDArray, blurred: NDArray, runs: dict[str, dict]) -> dict[str, NDArray]:
    """Each run's result, under its label and its ISNR."""
    images = {label: imgrecon.deblur(blurred, **run).image for label, run in runs.items()}
    return {
        f"{label}\nISNR {metrics.isnr(truth, blurred, image):.1f} dB": image
        for label, image in images.items()
    }


def demo() -> None:
    with TemporaryDirectory() as folder:
        if cli.main(["demo", "-o", folder]):
            raise SystemExit(1)
        shutil.copyfile(f"{folder}/isnr.png", IMAGES / "demo-isnr.png")
        names = ("truth", "blurred", "restored")
        strip("demo.png", {n.title(): io.read(f"{folder}/{n}.png").image for n in names})


def before_and_after() -> None:
    blurred = io.read(SAMPLE / "blurred.png").image
    sharp = imgrecon.deblur(blurred, SAMPLE_PSF).image
    strip("before-after.jpg", {"data/blurred.png": blurred, "sharp.png": sharp}, inches=3.4)


def kinds_of_blur() -> None:
    night = data.camera()[90:210, 190:310] // 2
    night[20:22, 96:98] = night[96:98, 20:22] = 255
    light = night.astype(float)
    light[night == 255] *= 16  # lamps are far brighter than white
    texts = ("disk:radius=5", "motion:length=15,angle=30", "gaussian:sigma=2.5")
    blurred = {text: imgrecon.blur(light, text, dtype=np.uint8) for text in texts}
    strip("guide-kinds.jpg", {"Sharp, with two lamps": night} | blurred)


def sample() -> None:
    truth, blurred = (io.read(SAMPLE / f"{name}.png").image for name in ("truth", "blurred"))
    texts = {
        "Too small": "disk:radius=3",
        "Right": SAMPLE_PSF,
        "Too large": "disk:radius=5",
        "Wrong kind": "motion:length=9",
    }
    runs = {f"{verdict}: {text}": {"psf": text} for verdict, text in texts.items()}
    strip("guide-psf.jpg", restored(truth, blurred, runs))
    runs = {f"--strength {s:g}": {"psf": SAMPLE_PSF, "strength": s} for s in (0.1, 1, 10)}
    strip("guide-strength.jpg", {"Blurred": blurred} | restored(truth, blurred, runs))


def priors() -> None:
    truth = data.astronaut()[60:190, 160:290]
    text = "gaussian:sigma=1.5"
    blurred = imgrecon.blur(truth, text, noise_level=0.03, seed=0)
    runs = {f"--prior {prior}": {"psf": text, "prior": prior} for prior in ("tv", "tv2")}
    strip("guide-prior.jpg", {"Blurred": blurred} | restored(truth, blurred, runs), inches=3.2)


def learned_prior() -> None:
    truth, text = data.coffee()[50:290, 190:430], "disk:radius=4"
    blurred = imgrecon.blur(truth, text, noise_level=0.02, seed=0)
    runs = {f"--prior {prior}": {"psf": text, "prior": prior} for prior in ("tv", "learned")}
    strip("learned.jpg", {"Blurred": blurred} | restored(truth, blurred, runs), inches=3.2)


def specimens() -> None:
    """Each row is one plane of a stack of photon counts, and of its three restorations."""
    rng, text = np.random.default_rng(0), "gaussian:sigma=1.8x1.5x1.5"
    field, grain = (ndimage.gaussian_filter(rng.normal(size=(16, 96, 96)), s) for s in (5, 1.3))
    field, grain = field / field.std(), grain / grain.std()
    nucleus = np.hypot(*(np.indices((96, 96)) - 48)) < 36
    scenes = {
        "Compartments": 0.1 + 0.35 * (field > 0) + 0.45 * (field > 0.9),
        "A diffuse stain": (0.5 + 0.2 * field).clip(0),
        "Chromatin": 0.02 + 0.35 * nucleus * np.exp(0.35 * grain),
    }
    runs = {"TV": {"prior": "tv"}, "tv2": {"prior": "tv2"}}
    runs["Richardson-Lucy"] = {"method": "richardson-lucy"}
    figure = Figure(figsize=(10, 6.8), layout="constrained")
    for row, (name, scene) in zip(figure.subplots(3, 5), scenes.items(), strict=True):
        truth = np.float32(300 * scene)
        counts = np.float32(rng.poisson(imgrecon.blur(truth, text)))
        results = restored(truth, counts, {k: {"psf": text} | run for k, run in runs.items()})
        panels = {name: truth, "Recorded": counts} | results
        for axes, (title, stack) in zip(row, panels.items(), strict=True):
            axes.imshow(stack[8], cmap="gray", vmin=0, vmax=300, interpolation="nearest")
            axes.set_title(title, fontsize=9)
            axes.set_axis_off()
    figure.savefig(IMAGES / "guide-specimens.jpg", dpi=100, pil_kwargs={"quality": 85})


def unknown_blurs() -> None:
    def enlarged(psf: NDArray, frame: int = 35) -> NDArray:
        framed = np.pad(psf / psf.max(), [((frame - side) // 2,) * 2 for side in psf.shape])
        return np.uint8(255 * np.sqrt(framed))

    turns = np.linspace(0, 4.5, 400)
    path = 15 + 8 * np.sin(turns), 6 + 4 * turns + 3 * np.sin(2 * turns)
    rows, columns = (np.maximum(1 - np.abs(p - np.arange(31)[:, None]), 0) for p in path)
    shake = rows @ columns.T
    blurred = imgrecon.blur(data.astronaut(), shake / shake.sum(), noise_level=0.005, seed=0)
    result, part = imgrecon.deblur(blurred, "blind"), np.s_[20:300, 90:370]
    panels = {"Shaken": blurred[part], "--psf blind": result.image[part]}
    kernels = {"True PSF": enlarged(shake), "Estimated PSF": enlarged(result.psf)}
    strip("blind-shake.jpg", panels | kernels)

    turns = np.linspace(0, 1, 400)
    path = 3 + 60 * turns, 8 + 150 * turns * (1 - turns) ** 1.5
    rows, columns = (np.maximum(1 - np.abs(p - np.arange(67)[:, None]), 0) for p in path)
    shake = rows @ columns.T
    blurred = imgrecon.blur(data.grass(), shake / shake.sum(), noise_level=0.01, seed=0)
    result = imgrecon.deblur(blurred, "blind")
    panels = {"Scene": data.grass(), "Shaken": blurred, "--psf blind": result.image}
    kernels = {"True PSF": enlarged(shake, 125), "Estimated PSF": enlarged(result.psf, 125)}
    strip("blind-failure.jpg", {name: image[part] for name, image in panels.items()} | kernels)

    panels, part = {}, np.s_[20:320, 140:440]
    for text in ("disk:radius=7", "motion:length=25,angle=30"):
        blurred = imgrecon.blur(data.coffee(), text, noise_level=0.005, seed=0)
        result = imgrecon.deblur(blurred, asked := f"{text.partition(':')[0]}:auto")
        numbers = ", ".join(f"{name} {value:g}" for name, value in result.fitted.items())
        panels |= {f"Blurred by\n{text}": blurred[part], f"{asked}\n{numbers}": result.image[part]}
    strip("blind-fitted.jpg", panels)


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    figures = before_and_after, demo, kinds_of_blur, sample, priors, learned_prior
    for make in (*figures, specimens, unknown_blurs):
        make()
