"""Completing an optical model's text from what the image's file says about its microscope."""

from typing import TYPE_CHECKING, Any, NamedTuple

from imgrecon.common.notices import notify
from imgrecon.psf._lens import usual_index
from imgrecon.psf.spec import OPTICAL_AXES, Spec, parameter_names

if TYPE_CHECKING:
    from imgrecon.io import Optics

_SAME = 0.005  # files round their numbers


class Acquisition(NamedTuple):
    """What a PSF may need to know of the image and its file. By default nothing is known."""

    optics: "Optics | None" = None
    angular: bool | None = None
    """Whether the voxel size is in arcseconds; None where the user gave it."""
    flat: bool = False
    """Whether the file is known to have no Z axis."""
    stack: tuple[int, ...] | None = None
    """The image's size along Z, Y and X, if it can be a volume."""
    signal: bool = False
    """Whether the image has only one axis to be blurred along."""


NO_IMAGE = Acquisition()


def completed(spec: Spec, optics: "Optics | None", channel: int | None = None) -> list[Spec]:
    """The text for one `channel`, or else for each, unless they are all the same.

    The text's own numbers hold. One that names the lens itself takes nothing from the file, so
    that it means the same PSF for every file.
    """
    if optics is None or spec.kind not in OPTICAL_AXES:
        return [spec]
    per_channel = optics.wavelengths, optics.excitations, optics.pinholes_airy
    channels = range(max(1, *map(len, per_channel))) if channel is None else [channel]
    stated = [_stated(spec, optics, index) for index in channels]
    if not spec.lacks:
        _tell_of_defaults(spec, stated)
        return [spec]
    each = [spec._replace(parameters=numbers | spec.parameters) for numbers in stated]
    if all(other == each[0] for other in each):
        del each[1:]
    if not any(one.lacks for one in each):
        texts = [f"{one.kind}:{_as_text(one.parameters, ',')}" for one in each]
        listing = " and ".join(texts) if len(texts) <= 4 else f"{texts[0]} to {texts[-1]}"
        notify(f"with the file's optics, the PSF is {listing}{_about_defaults(each, optics)}")
    return each


def _stated(spec: Spec, optics: "Optics", channel: int) -> dict[str, float]:
    """Those of the model's numbers that the file states."""

    def own(values: tuple[Any, ...]) -> Any:
        return values[channel] if channel < len(values) else None

    stated = {
        "na": optics.na,
        "wavelength": own(optics.wavelengths),
        "index": optics.index,
        "sample_index": optics.sample_index,
        "excitation": own(optics.excitations),
        "pinhole": own(optics.pinholes_airy),
    }
    # No lens has such an index. Programs write 1 where none was entered.
    if (optics.index or 0) <= (spec.parameters.get("na") or optics.na or 0):
        del stated["index"]
    return {name: stated[name] for name in parameter_names(spec.kind) if stated.get(name)}


def _defaults(spec: Spec) -> dict[str, float]:
    """The values that the model takes for the optics that the text leaves out."""
    given = spec.parameters
    index = given.get("index", usual_index(given["na"]))
    defaults = {"index": index, "excitation": given.get("wavelength"), "pinhole": 1.0}
    # Of these two, each matters only with the other.
    defaults |= {"depth": 0.0} if "sample_index" in given else {"sample_index": index}
    names = [name for name in parameter_names(spec.kind) if name not in given]
    return {name: defaults[name] for name in names if name in defaults}


def _about_defaults(each: list[Spec], optics: "Optics") -> str:
    used = list(dict.fromkeys(item for one in each for item in _defaults(one).items()))
    if not used:
        return ""
    names = {name for name, _ in used}
    words = "; these are defaults, not the file's: " + ", ".join(f"{n}={v:.4g}" for n, v in used)
    if "index" in names and optics.index:
        words += f"; its index of {optics.index:g} is too low for this na"
    if "pinhole" in names and (sizes := [size for size in optics.pinholes if size]):
        words += f"; it states too little to turn its pinhole of {sizes[0]:g} µm into Airy units"
    return words


def _tell_of_defaults(spec: Spec, stated: list[dict[str, float]]) -> None:
    """For a text that takes nothing from the file. Those that the file bears out need no word."""
    used, differing = {}, {}
    for name, default in _defaults(spec).items():
        values = [numbers[name] for numbers in stated if name in numbers]
        if others := [value for value in values if abs(value - default) > _SAME * default]:
            used[name], differing[name] = default, others[0]
        elif not values and name != "sample_index":
            used[name] = default
    if used:
        instead = f", where the file states {_as_text(differing)}" if differing else ""
        notify(
            "the PSF's text names its own lens, so it takes nothing from the file and has the "
            f"default {_as_text(used)}{instead}; add the true numbers to the text"
        )


def _as_text(parameters: dict[str, Any], joint: str = ", ") -> str:
    numbers = {name: value for name, value in parameters.items() if isinstance(value, float)}
    return joint.join(f"{name}={value:.4g}" for name, value in numbers.items())
