"""What is fitted on: all kinds by their shares, and more cases of some that go together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from training.simulator.cases import Case, Simulator
from training.simulator.photos import Photos

_SEEDS_IN_PART = 50_000


class Part(NamedTuple):
    cases: int
    kinds: str = ""
    """Those that it keeps to."""
    side: int | None = None


_COUNTS = "photon_counts scientific_camera binned_counts"
_NEARLY_RIGHT = "calibrated_psf drifting_blur displaced_psf"
# Kinds are drawn independently, so those that meet in practice would meet too seldom. Print needs
# many cases, since a wrong weight costs it several dB. Add a new part at the end.
FOR_THE_WEIGHT = (
    Part(15000),
    Part(700, f"soft_photo resampled_photo raw_photo {_NEARLY_RIGHT}"),
    Part(500, f"grey soft_photo shake resampled_photo {_NEARLY_RIGHT}"),
    Part(350, f"volume {_COUNTS}"),
    Part(300, f"volume tissue cells guessed_size {_COUNTS}"),
    Part(120, f"volume fibres hazy_widefield binned_counts exact_psf {_NEARLY_RIGHT}"),
    Part(3200, "grey undamaged code drawing text"),
    Part(700, "grey undamaged code motion"),
    Part(800, "grey undamaged stars"),
    Part(600, "grey undamaged shading"),
)
# The larger a picture, the less its score depends on chance, and the sooner a solve can end.
FOR_THE_STOP = (
    Part(1700),
    Part(1500, "grey undamaged photo texture floats eight_bits jpeg", side=256),
    Part(250, "colour undamaged photo overexposed_photo eight_bits jpeg", side=360),
)
_MEASURED = f"undamaged exact_psf guessed_size measured_psf {_COUNTS}"
FOR_THE_STEPS = (
    Part(
        200, f"grey photo cells stars galaxy object_on_black gaussian disk moffat {_MEASURED}", 96
    ),
    Part(100, f"volume {_MEASURED}"),
    Part(40, f"volume hazy_widefield {_MEASURED}"),
    Part(40, "volume undamaged exact_psf scientific_camera"),
)
PRIOR_SIDE = 108
_CLEAN = "undamaged photo exact_psf floats eight_bits"
_CAMERA = "photo soft_photo dark_photo overexposed_photo lamps camera_jpeg raw_photo jpeg"
# Training begins with the first three parts.
FOR_THE_PRIOR = tuple(
    Part(cases, kinds, PRIOR_SIDE)
    for cases, kinds in (
        (2300, f"grey {_CLEAN}"),
        (1400, f"grey shake {_CLEAN}"),
        (1700, f"colour {_CLEAN}"),
        (600, f"grey soft_photo shake resampled_photo {_NEARLY_RIGHT}"),
        (500, f"colour {_CAMERA} exact_psf guessed_size measured_psf"),
        (700, f"colour {_CAMERA} shake rough_estimate"),
        (2600, "grey"),
        (200, "colour"),
        (1000, f"colour shake {_CLEAN}"),
        (700, f"grey photo soft_photo shake resampled_photo {_NEARLY_RIGHT}"),
        (700, f"colour {_CAMERA} shake rough_estimate"),
        (600, "grey undamaged code"),
        (300, "grey undamaged shading drawing"),
    )
)

_SEEN = "photo dark_photo overexposed_photo night sign"
_ALL_SEEN = f"{_SEEN} soft_photo texture scanned_page text code drawing"
_FILES = "grey undamaged eight_bits jpeg camera_jpeg reduced_jpeg"
_BLURRED = f"{_FILES} exact_psf turning_camera"
_SHARP = f"{_FILES} exact_psf hardly_any shallow_focus {_ALL_SEEN} object_on_black"
# The search takes a second or more for each, so most are small.
FOR_THE_VERDICT = (
    Part(147, f"{_BLURRED} {_ALL_SEEN} enlarged shake motion disk gaussian", 200),
    Part(83, f"{_BLURRED} {_ALL_SEEN} enlarged shake long_shake motion disk gaussian", 300),
    Part(96, f"{_BLURRED} {_SEEN} shake long_shake", 400),
    Part(70, f"{_BLURRED} {_SEEN} large_photo shake long_shake disk", 640),
    Part(10, f"{_BLURRED} large_photo very_long_shake", 1300),
    Part(70, _SHARP, 220),
    Part(58, _SHARP, 420),
    Part(26, _SHARP, 640),
    Part(57, f"{_BLURRED} night shake long_shake", 440),
    Part(70, _SHARP, 150),
    Part(6, f"{_FILES} exact_psf hardly_any large_photo", 1000),
    Part(50, f"{_BLURRED} glints shake long_shake", 360),
    Part(10, f"{_FILES} exact_psf hardly_any glints", 360),
    Part(50, f"{_FILES} exact_psf hardly_any gradients", 380),
    Part(20, f"{_BLURRED} gradients shake motion disk gaussian", 260),
    Part(40, f"{_FILES} exact_psf scanned_page text sign disk motion", 300),
    Part(60, f"{_FILES} exact_psf scanned_page text sign photo wide_defocus", 420),
    Part(110, f"{_BLURRED} {_SEEN} texture shake", 300),
    Part(60, f"{_FILES} exact_psf hardly_any shallow_focus photo", 440),
    Part(64, f"{_BLURRED} wall shake long_shake", 400),
    Part(16, f"{_FILES} exact_psf hardly_any wall", 300),
)


@dataclass(frozen=True)
class Mixture:
    """Each part has a range of seeds to itself, so that more cases leave the others as they are."""

    photos: Photos
    parts: Sequence[Part]

    def __call__(self, seed: int) -> Case:
        part = self.parts[seed // _SEEDS_IN_PART]
        return Simulator(self.photos, part.kinds.split(), part.side)(seed)

    def seeds(self, share: float = 1.0) -> list[int]:
        """This share of each part's."""
        counts = (round(share * part.cases) for part in self.parts)
        return [n * _SEEDS_IN_PART + at for n, count in enumerate(counts) for at in range(count)]
