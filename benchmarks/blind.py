"""Quality and speed of blind deblurring, with no size given. A miss gives exit status 1.

python -m benchmarks.blind [--data FOLDER] [--only PART ...] [--cases PATTERN] [--pictures FOLDER]

With --cases, such as "text_*", the figures are shown but not held against their targets.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from skimage import data

import imgrecon
from benchmarks import blind_cases as cases
from benchmarks import levin, problems
from benchmarks.blind_cases import photographed, photos, shake
from benchmarks.process import cost_of_imgrecon
from benchmarks.ratios import median_seconds
from benchmarks.targets import Targets

KINDS = ("blind", "disk:auto", "motion:auto", "gaussian:auto")
RANGES = {
    "disk": {"radius": (2, 12)},
    "motion": {"length": (5, 40), "angle": (0, 180)},
    "gaussian": {"sigma": (1, 5)},
}
LEAST_HITS = {"disk": 42, "motion": 44, "gaussian": 40}  # of 44
LEVIN_WEIGHT = 3e-4  # the best for the true kernels, so that the error ratio is not flattered
COLOUR_PHOTOS = ("astronaut", "chelsea", "coffee", "hubble_deep_field", "rocket")


@dataclass
class Run:
    folder: Path | None
    pattern: str = "*"
    pictures: Path | None = None
    targets: Targets = field(default_factory=Targets)
    prior: str = "auto"
    called_sharp: list[str] = field(default_factory=list)

    @property
    def data(self) -> Path:
        if self.folder is None:
            raise ValueError("this part needs the data folder")
        return self.folder

    def wants(self, name: str) -> bool:
        return fnmatch(name, self.pattern)

    def add(self, what: str, figure: float, **limits: float) -> None:
        """Targets hold for whole sets only."""
        self.targets.add(what, figure, **(limits if self.pattern == "*" else {}))

    def restore(self, name: str, blurred: NDArray) -> imgrecon.Result:
        result = imgrecon.deblur(blurred, prior=self.prior)
        if result.verdict.outcome == "sharp":
            self.called_sharp.append(name)
        if self.pictures is not None:
            self.pictures.mkdir(parents=True, exist_ok=True)
            Image.fromarray(result.image).save(self.pictures / f"{name}.png")
            np.save(self.pictures / f"{name}.psf.npy", result.psf)
        return result


def real(run: Run) -> None:
    found = []
    for name, photo, published in cases.real_photos(run.data):
        if run.wants(name):
            psf = run.restore(name, photo).psf
            found.append(cases.is_found(psf, published))
            cosine, ratio = cases.resemblance(psf, published)
            print(f"{name:22} similarity {cosine:.2f}  radius ratio {ratio:.2f}  found {found[-1]}")
    run.add(f"real photos: kernels found, of {len(found)}", sum(found), least=10)


def snapshots(run: Run) -> None:
    """Whether they look better is for the eye to say: see --pictures."""
    outcomes, similar = [], []
    for name, photo, published in cases.lai_photos(run.data):
        if run.wants(name):
            result = run.restore(name, photo)
            outcomes.append(result.verdict.outcome)
            similar += [] if published is None else [cases.resemblance(result.psf, published)[0]]
            print(f"{name:22} {outcomes[-1]:12} {result.verdict.expected_gain:5.2f} dB expected")
    used = np.isin(outcomes, ("found", "uncertain"))
    run.add(f"Lai's {len(used)} real photos: % that get a kernel", 100 * used.mean(), least=80)
    run.add("Lai's real photos: with a warning", outcomes.count("uncertain"))
    matched = sum(cosine >= 0.7 for cosine in similar)
    run.add(f"Lai's real photos: published kernels matched, of {len(similar)}", matched, least=10)


def lai(run: Run, with_peer: bool = True) -> None:
    names = filter(run.wants, cases.lai_names(run.data, with_peer))
    simulated = (cases.lai_case(run.data, name) for name in names)
    if with_peer:
        _simulations(run, "Lai's cases", simulated, least=24.5)
    else:
        _simulations(run, "Lai's other pairs", simulated)


def trails(run: Run) -> None:
    """Random trails of 15 to 80 pixels on scikit-image's photos."""
    rng, simulated = np.random.default_rng(2), []
    for name in (*COLOUR_PHOTOS, "brick", "camera", "coins", "grass", "moon"):
        scene = getattr(data, name)()
        for turn, share in enumerate((0.06, 0.11, 0.16), 1):
            extent = min(share * min(scene.shape[:2]), 80)
            psf = shake(extent, rng, int(extent + 3) | 1)
            if run.wants(f"{name}_{turn}"):
                simulated.append(cases.in_eight_bits(f"{name}_{turn}", scene, psf))
    _simulations(run, "random trails", simulated)


def _simulations(run: Run, what: str, simulated: Iterable[cases.Case], **limits: float) -> None:
    rows = []
    for name, blurred, sharp, psf in simulated:
        result = run.restore(name, blurred)
        given, blind = (cases.shifted_psnr(image, sharp) for image in (blurred, result.image))
        rows.append((given, blind, cases.is_found(result.psf, psf), result.psf.size == 1))
        print(f"{name:22} input {given:5.2f}  blind {blind:5.2f} dB  found {rows[-1][2]}")
    if rows:
        given, blind, found, left = np.transpose(rows)
        run.add(f"{what}: kernels found, of {len(rows)}", found.sum())
        run.add(f"{what}: left as they were", left.sum())
        run.add(f"{what}: input, mean dB", given.mean())
        run.add(f"{what}: result, mean dB", blind.mean(), **limits)
        run.add(f"{what}: least gain, dB", (blind - given).min(), least=-0.3)


def scores(capture: levin.Capture) -> list[float]:
    """Of the input, of the blind result, and of the result with the true kernel."""
    known = imgrecon.deblur(capture.blurred, capture.psf, weight=LEVIN_WEIGHT).image
    blind = imgrecon.deblur(capture.blurred, "blind").image
    return [levin.score(x, capture.sharp) for x in (capture.blurred, blind, known)]


def error_ratio(blind: NDArray | float, known: NDArray | float) -> NDArray | float:
    """The squared error over that with the true kernel, from the two scores."""
    return 10 ** ((known - blind) / 10)


def captures(run: Run) -> None:
    rows = []
    for capture in levin.load(run.data):
        if run.wants(capture.name):
            rows.append(scores(capture))
            print("{:22} input {:5.2f}  blind {:5.2f}  true kernel {:5.2f} dB".format(
                capture.name, *rows[-1]
            ))  # fmt: skip
    if rows:
        given, blind, known = np.transpose(rows)
        run.add("Levin's captures: input, mean dB", given.mean())
        run.add("Levin's captures: result, mean dB", blind.mean(), least=33)
        run.add("Levin's captures: true kernel, mean dB", known.mean())
        run.add("Levin's captures: error ratio under 3", np.sum(error_ratio(blind, known) < 3))


def families(run: Run) -> None:
    rng = np.random.default_rng(0)
    for kind, ranges in RANGES.items():
        hits = []
        for name, scene in 2 * list(photos(run.data)):
            true = {key: round(rng.uniform(*limits), 2) for key, limits in ranges.items()}
            blurred = photographed(scene, getattr(imgrecon.psf, kind)(**true), rng)
            if run.wants(name):
                fitted = imgrecon.deblur(blurred, f"{kind}:auto", weight=1e-3, max_iter=1).fitted
                hits.append(all(_close(key, fitted[key], value) for key, value in true.items()))
                if not hits[-1]:
                    print(f"  missed on {name}: {fitted} for {true}")
        run.add(f"{kind}: within 10% and 3°, of {len(hits)}", sum(hits), least=LEAST_HITS[kind])


def _close(key: str, fitted: float, true: float) -> bool:
    if key == "angle":
        return abs((fitted - true + 90) % 180 - 90) <= 3
    return abs(fitted / true - 1) <= 0.1


def sharp(run: Run) -> None:
    def kept(scenes: Iterable[tuple[str, NDArray]], kind: str) -> list[bool]:
        psnrs = {
            name: imgrecon.metrics.psnr(scene, imgrecon.deblur(scene, kind).image)
            for name, scene in scenes
            if run.wants(name)
        }
        print(kind, *(f"{name} {psnr:.1f}" for name, psnr in psnrs.items()), sep=", ")
        return [psnr >= 35 for psnr in psnrs.values()]

    held = kept(cases.sharp_photos(run.data), "blind")
    run.add(
        f"Lai's and Kodak's {len(held)} sharp photos: % that keep 35 dB",
        100 * np.mean(held),
        least=95,
    )
    for kind in KINDS:
        held = kept(photos(run.data), kind)
        run.add(f"{kind}: sharp photos that keep 35 dB, of {len(held)}", sum(held), least=len(held))


def timing(run: Run) -> None:
    """For a short trail, which takes more contests, and a long one, which takes larger kernels."""
    from skimage.restoration import richardson_lucy

    def photo(shape: tuple[int, int], psf: NDArray) -> NDArray:
        size = (shape[0] + len(psf) - 1, shape[1] + len(psf) - 1)
        scene = np.dstack([problems.tile(plane, size) for plane in channels])
        return cases.in_eight_bits("", scene, psf).blurred

    rng, channels = np.random.default_rng(0), np.moveaxis(data.astronaut(), 2, 0)
    short, long = shake(25, rng), shake(100, rng, 103)
    small = photo((1000, 1000), short)
    planes = np.ascontiguousarray(np.moveaxis(small, 2, 0), np.float32) / 255
    planes = planes.clip(0.1)  # on black, the peer divides by zero
    pictures = {
        "1 MP, trail of 25": small,
        "1 MP, trail of 100": photo((1000, 1000), long),
        "12 MP, trail of 25": photo((3000, 4000), short),
        "12 MP, trail of 100": photo((3000, 4000), long),
    }
    peer, *own = median_seconds(
        lambda: [richardson_lucy(plane, short.astype(np.float32)) for plane in planes],
        *(partial(imgrecon.estimate_psf, picture) for picture in pictures.values()),
        rounds=3,
    )
    run.add("richardson_lucy on three channels of 1 MP, seconds", peer)
    for name, seconds in zip(pictures, own, strict=True):
        run.add(f"estimate_psf, {name}, seconds", seconds)
    run.add("1 MP over richardson_lucy, at worst", max(own[:2]) / peer, most=1)
    run.add("12 MP over 1 MP, at worst", max(own[2] / own[0], own[3] / own[1]), most=4)


def large(run: Run) -> None:
    """Twelve megapixels through the command. The scene is enlarged, as a real one is soft."""
    scene = problems.photo(1600, 2100)[0]
    scene = np.asarray(Image.fromarray(scene).resize((4200, 3200), Image.Resampling.LANCZOS))
    for extent in (65, 150):
        psf = shake(extent, np.random.default_rng(extent), extent + 3 | 1)
        with TemporaryDirectory() as folder:
            given, output, saved = (Path(folder, name) for name in ("in.jpg", "out.jpg", "k.npy"))
            imgrecon.io.write(given, cases.in_eight_bits("", scene, psf).blurred[:3000, :4000])
            cost = cost_of_imgrecon("deblur", given, "-o", output, "--save-psf", saved, "--quiet")
            what, found = f"12 MP, trail of {extent}", cases.resemblance(np.load(saved), psf)[0]
        run.add(f"{what}: the kernel's similarity", found, least=0.7)
        run.add(f"{what}: the command, seconds", cost.seconds)
        run.add(f"{what}: peak memory in GB", cost.peak_mb / 1e3, most=1)


QUALITY: dict[str, Callable[[Run], None]] = {
    "real": real,
    "snapshots": snapshots,
    "lai": lai,
    "lai-others": partial(lai, with_peer=False),
    "trails": trails,
    "levin": captures,
    "families": families,
    "sharp": sharp,
}
PARTS = QUALITY | {"timing": timing, "large": large}
WITHOUT_DATA = ("trails", "timing", "large")


def measure(run: Run, parts: Collection[str]) -> int:
    """Print every figure beside its target, and return the exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", imgrecon.Notice)
        for part in parts:
            print(f"# {part}", flush=True)
            PARTS[part](run)
    if set(parts) & {"real", "lai", "lai-others", "trails"}:
        print("blurred, but called sharp:", *run.called_sharp)
        run.add("blurred pictures that were called sharp", len(run.called_sharp), most=0)
    return run.targets.finish()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with shaken/, lai/, levin/, classic/")
    parser.add_argument("--only", nargs="+", choices=PARTS)
    parser.add_argument("--cases", default="*", help="a pattern for the pictures' names")
    parser.add_argument("--pictures", type=Path, help="a folder for the results and their kernels")
    parser.add_argument("--prior", default="auto", help="tv leaves the learned prior out")
    arguments = parser.parse_args()
    parts = arguments.only or (PARTS if arguments.data else WITHOUT_DATA)
    if arguments.data is None and not set(parts) <= set(WITHOUT_DATA):
        parser.error(f"only {', '.join(WITHOUT_DATA)} run without --data")
    if arguments.data is not None and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    return measure(
        Run(arguments.data, arguments.cases, arguments.pictures, prior=arguments.prior), parts
    )


if __name__ == "__main__":
    sys.exit(main())
