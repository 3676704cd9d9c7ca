"""Completing an optical model's text from what the image's file says about its microscope."""

from typing import TYPE_CHECKING, Any, NamedTuple

from imgrecon.common.notices import notify
from imgrecon.psf.spec import LENS, OPTICAL_AXES, Spec, parameter_names

if TYPE_CHECKING:
    from imgrecon.io import Optics


class Acquisition(NamedTuple):
    """What a PSF may need to know of the image's file. The defaults are for a bare array."""

    optics: "Optics | None" = None
    angular: bool | None = None
    """Whether the voxel size is in arcseconds; None where the user gave it."""
    flat: bool = False
    """Whether the file is known to have no Z axis."""


BARE_ARRAY = Acquisition()


def completed(spec: Spec, optics: "Optics | None", channel: int | None = None) -> list[Spec]:
    """The text for one `channel`, or else for each, unless they are all the same.

    The file is asked only if the text lacks `na` or `wavelength`, and the text's own numbers hold.
    """
    if optics is None or spec.kind not in OPTICAL_AXES or set(LENS) <= set(spec.parameters):
        return [spec]
    count = max(len(optics.wavelengths), 1)
    channels = range(count) if channel is None else [channel]
    each = [_completed(spec, optics, index) for index in channels]
    if all(other == each[0] for other in each):
        del each[1:]
    if all(set(LENS) <= set(one.parameters) for one in each):
        texts = [_as_text(one) for one in each]
        listing = " and ".join(texts) if len(texts) <= 4 else f"{texts[0]} to {texts[-1]}"
        notify(f"with the file's optics, the PSF is {listing}")
    return each


def _completed(spec: Spec, optics: "Optics", channel: int) -> Spec:
    def own(values: tuple[Any, ...]) -> Any:
        return values[channel] if channel < len(values) else None

    stated = {
        "na": optics.na,
        "wavelength": own(optics.wavelengths),
        "index": optics.index,
        "excitation": own(optics.excitations),
        "pinhole": own(optics.pinholes_airy),
    }
    taken = {name: stated[name] for name in parameter_names(spec.kind) if stated.get(name)}
    return spec._replace(parameters=taken | spec.parameters)


def _as_text(spec: Spec) -> str:
    numbers = {name: value for name, value in spec.parameters.items() if isinstance(value, float)}
    return f"{spec.kind}:" + ",".join(f"{name}={value:.4g}" for name, value in numbers.items())
