"""One case from one seed, and the score of a result."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, signal

import imgrecon
from training.simulator.blurs import BLURS, ERRORS, Error
from training.simulator.damage import DAMAGE
from training.simulator.kinds import log_uniform, stream, weighted_draw
from training.simulator.photos import Photos
from training.simulator.scenes import SCENES, Ground, Scene
from training.simulator.sensors import SENSORS, Recording

_FORMS = {"grey": 76.0, "colour": 16.0, "volume": 6.0, "signal": 2.0}
_DIMENSIONS = {"grey": 2, "colour": 2, "volume": 3, "signal": 1}
_INVISIBLE = 2e-4  # of the scene's variance: smaller errors do not show


@dataclass(frozen=True)
class Case:
    """`deblur(image, psf, **keywords)` should give `truth`. Colours are along the last axis."""

    kinds: dict[str, str]
    """The form, scene, blur, error, sensor and damage that were drawn."""
    image: NDArray
    psf: NDArray
    keywords: dict[str, Any]
    truth: NDArray
    true_psf: NDArray
    clean: NDArray
    """The image without noise or damage."""
    scored: NDArray
    """The pixels that count, along the spatial axes."""
    shown_up_to: float
    """Brighter values all look the same."""
    ground: Ground
    smooth: bool
    counts_photons: bool

    def score(self, result: ArrayLike) -> float:
        """The signal-to-noise ratio in dB, less by as much as an empty sky got noisier."""
        truth, variance, empty, before = self._reference
        errors, floor = np.square(self._shown(result) - truth), _INVISIBLE * variance
        ratio = variance / (errors.mean() + floor)
        if self.ground == "sky":
            ratio /= max((2 * errors[empty].mean() + floor) / (before + floor), 1)
        return 10 * float(np.log10(ratio))

    def error(self, result: ArrayLike) -> float:
        """The mean squared error, with a floor only for rounding."""
        truth, variance, *_ = self._reference
        return float(np.square(self._shown(result) - truth).mean()) + 1e-6 * variance

    @cached_property
    def _reference(self) -> tuple[NDArray, float, NDArray, float]:
        """The truth and its variance; where the blur changes least, and the input's error there."""
        truth = self._shown(self.truth)
        residual = np.abs(self._shown(self.clean) - truth)
        empty = residual <= np.quantile(residual, 0.5)
        before = np.square(self._shown(self.image) - truth)[empty].mean()
        return truth, truth.var() + 1e-12, empty, before

    def _shown(self, values: ArrayLike) -> NDArray:
        values = np.minimum(values, self.shown_up_to, dtype=float)
        return values if self.scored.all() else values[self.scored]


@dataclass(frozen=True)
class Simulator:
    """`among` names forms and kinds to keep to, and `side` fixes the size of pictures.

    >>> case = Simulator(Photos.held_out(None), among=["colour", "text", "jpeg"], side=64)(seed=1)
    >>> case.image.shape, case.image.dtype.name
    ((64, 64, 3), 'uint8')
    """

    photos: Photos
    among: Collection[str] = ()
    side: int | None = None

    def __post_init__(self) -> None:
        known = {
            *_FORMS,
            *(n for t in (SCENES, BLURS, ERRORS, SENSORS, DAMAGE) for n in t.functions),
        }
        if unknown := sorted(set(self.among) - known):
            raise ValueError(f"the simulator has no kind {unknown[0]!r}; it has {sorted(known)}")

    def __call__(self, seed: int) -> Case:
        forms = {name: share for name, share in _FORMS.items() if name in self.among}
        kinds = {"form": (form := weighted_draw(seed, "form", forms or _FORMS))}

        def drawn(table: Any, *arguments: Any) -> Any:
            kinds[table.name] = name = table.draw(seed, form, self.among)
            return table.functions[name](stream(seed, table.name), *arguments)

        family, rng = drawn(BLURS), stream(seed, "case")
        error: Error = drawn(ERRORS, family)
        true = _normalised(family(1))
        shape = self._shape(rng, form, true.shape)
        margins = [min(side // 2 + 2, 24) for side in true.shape]
        frame: Any = (..., *(slice(m, m + n) for m, n in zip(margins, shape, strict=True)))
        scene: Scene = drawn(SCENES, tuple(np.add(shape, 2 * np.array(margins))), self.photos)
        light = _coloured(rng, scene.light, form)

        def blur(values: NDArray) -> NDArray:
            near = _convolved(values, true)[frame]
            if error.far_side is None:
                return near
            far = _convolved(values, _normalised(error.far_side))[frame]
            return near + np.linspace(0, 1, shape[-1]) * (far - near)

        recording: Recording = drawn(SENSORS, light, blur)
        pixels, lost, masked = drawn(DAMAGE, recording.pixels)
        scored = np.ones(shape, bool) if lost is None else ~lost
        shown_up_to = recording.white if recording.white == 255 else np.inf
        if scene.lamps is not None:
            shown_up_to = recording.gain + recording.offset
            if recording.white > 2 * shown_up_to:
                scored &= ~ndimage.maximum_filter(scene.lamps, np.add(true.shape, 2))[frame]

        def arranged(planes: NDArray) -> NDArray:
            return np.ascontiguousarray(
                np.moveaxis(planes, 0, -1) if len(planes) > 1 else planes[0]
            )

        image = arranged(pixels)
        return Case(
            kinds,
            image,
            _estimated(image, true) if error.given is None else _normalised(error.given),
            _keywords(rng, form, recording) | ({"mask": ~lost} if masked else {}),
            arranged(recording.gain * light[frame] + recording.offset),
            true,
            arranged(recording.clean),
            scored if scored.any() else ~scored,
            shown_up_to,
            scene.ground,
            scene.smooth,
            recording.counts_photons,
        )

    def _shape(self, rng: Generator, form: str, psf_shape: tuple[int, ...]) -> tuple[int, ...]:
        if form == "volume":
            return (int(rng.integers(8, 25)), *rng.integers(24, 48, 2).tolist())
        if form == "signal":
            return (round(log_uniform(rng, 64, 3000)),)
        if self.side:
            return (self.side, self.side)
        # The largest are judged on crops, as photos are.
        sizes = [(16, 64), (80, 150), (150, 260), (340, 480)]
        shares = [0.05, 0.7, 0.235, 0.015] if form == "grey" else [0.04, 0.88, 0.072, 0.008]
        least = min(round(1.5 * max(psf_shape)), 96)
        return tuple(rng.integers(*sizes[rng.choice(4, p=shares)], 2).clip(least).tolist())


def _keywords(rng: Generator, form: str, recording: Recording) -> dict[str, Any]:
    """What a user might add."""
    keywords: dict[str, Any] = {}
    if rng.random() < 0.06:
        keywords["prior"] = "tv2"
    if rng.random() < 0.3 and recording.is_srgb:
        keywords["linear"] = True
    if rng.random() < 0.5 and form == "volume":
        keywords["spacing"] = (rng.uniform(1, 4), 1.0, 1.0)
    return keywords


def _coloured(rng: Generator, light: NDArray, form: str) -> NDArray:
    """With the form's channels first. A grey scene is tinted for colour."""
    has_colours = light.ndim > _DIMENSIONS[form]
    if form != "colour":
        return light.mean(0, keepdims=True) if has_colours else light[None]
    return light if has_colours else light * (1 - rng.random((3, 1, 1)) * rng.choice([0, 0.2, 0.6]))


def _normalised(psf: NDArray) -> NDArray:
    return psf / psf.sum()


def _convolved(values: NDArray, psf: NDArray) -> NDArray:
    padded = np.pad(values, [(0, 0), *((side // 2,) * 2 for side in psf.shape)], "symmetric")
    blurred = signal.fftconvolve(padded, psf[None], "valid", axes=range(1, values.ndim))
    # Black stays exactly black, in spite of the FFT's rounding.
    return np.where(np.abs(blurred) < 1e-12, 0, blurred)


def _estimated(image: NDArray, true: NDArray) -> NDArray:
    """The true PSF where the estimator finds none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", imgrecon.Notice)
        try:
            found = imgrecon.estimate_psf(image, workers=1)
        except ValueError:
            return true
    return found if found.size > 1 else true
