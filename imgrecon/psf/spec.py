"""The text form of a PSF, such as ``motion:length=21,angle=30``."""

import math
import os
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from imgrecon.common.geometry import Geometry


class Spec(NamedTuple):
    """A parsed PSF text. Each parameter is a number, or a tuple with one for each axis.

    An `estimated` PSF has to be fitted to an image. Its parameters are `size`, an int; `region`
    and `streak`, each a `Geometry`; and `force`, which is True.
    """

    kind: str
    parameters: dict[str, Any]
    estimated: bool = False

    @property
    def text(self) -> str:
        """`parse` gives the same again."""
        items = ["auto"] if self.estimated and self.kind != "blind" else []
        for name, value in self.parameters.items():
            parts = value if type(value) is tuple else [value]
            numbers = "x".join(str(part).removesuffix(".0") for part in parts)
            items.append(name if value is True else f"{name}={numbers}")
        return f"{self.kind}:{','.join(items)}".rstrip(":")

    @property
    def needs_image(self) -> bool:
        """Whether it is an optical model that leaves some of its numbers to the image's file."""
        return self.kind in OPTICAL_AXES and (bool(self.lacks) or "spacing" not in self.parameters)

    @property
    def lacks(self) -> list[str]:
        """Those numbers of an optical model's lens that have no default, and are not given."""
        return [name for name in lens_names(self.kind) if name not in self.parameters]

    @property
    def is_microscope(self) -> bool:
        return OPTICAL_AXES.get(self.kind) == 3


class _Syntax(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...]
    example: str


_LENS = ("na", "wavelength")
_LENS_EXAMPLE = "na=1.4,wavelength=0.52"
_VOLUME = ("spacing", "size", "index", "sample_index", "depth")
_SEARCH = ("size", "region", "force")
_KINDS = {
    "gaussian": _Syntax(("sigma",), ("size",), "sigma=2"),
    "motion": _Syntax(("length",), ("angle",), "length=21,angle=30"),
    "disk": _Syntax(("radius",), (), "radius=9"),
    "box": _Syntax(("size",), (), "size=9"),
    "moffat": _Syntax(("fwhm",), ("beta", "size"), "fwhm=3.5,beta=3"),
    # The image's file may state the lens, so these do not require it yet.
    "airy": _Syntax((), (*_LENS, "spacing", "size"), _LENS_EXAMPLE),
    "widefield": _Syntax((), (*_LENS, *_VOLUME), _LENS_EXAMPLE),
    "confocal": _Syntax((), (*_LENS, *_VOLUME, "excitation", "pinhole"), _LENS_EXAMPLE),
    "light-sheet": _Syntax(("thickness",), (*_LENS, *_VOLUME), "na=1,wavelength=0.52,thickness=2"),
    "two-photon": _Syntax((), ("na", "excitation", *_VOLUME), "na=1,excitation=0.92"),
    "blind": _Syntax((), (*_SEARCH, "streak"), "size=31"),
}
OPTICAL_AXES = {"airy": 2, "widefield": 3, "confocal": 3, "light-sheet": 3, "two-photon": 3}
_FITTED = ("gaussian", "motion", "disk")
_PER_AXIS = ("sigma", "fwhm", "size", "spacing")
_SPELLINGS = {kind.replace("-", joint): kind for kind in _KINDS for joint in ("-", "_", " ", "")}


def is_spec(source: object) -> bool:
    """Whether `source` is meant as a PSF text, perhaps misspelt, rather than a file's path."""
    if not isinstance(source, str):
        return False
    head, colon, _ = source.partition(":")
    if head.strip().lower() in _SPELLINGS:
        return True
    # One letter before the colon is a Windows drive.
    looks_like_one = bool(colon) and len(head) > 1 and head.replace("-", "").isalpha()
    return looks_like_one and not os.path.exists(source)


def parameter_names(kind: str) -> tuple[str, ...]:
    return _KINDS[kind].required + _KINDS[kind].optional


def lens_names(kind: str) -> tuple[str, ...]:
    """The numbers that an optical model needs from the text or the image's file."""
    return ("na", "excitation") if kind == "two-photon" else _LENS


def example_of(kind: str) -> str:
    return f"{kind}:{_KINDS[kind].example}"


def parse(text: str) -> Spec:
    """Split a PSF text into its kind and parameters. The models check the values' ranges."""
    try:
        return _parse(text)
    except ValueError as error:
        raise ValueError(f"PSF {text!r}: {error}") from None


def _parse(text: str) -> Spec:
    kind, _, rest = (part.strip() for part in text.lower().partition(":"))
    kind = _SPELLINGS.get(kind, kind)
    if kind not in _KINDS:
        raise ValueError(f"unknown kind {kind!r}; {_suggestion(kind, _KINDS)}, or give a file")
    syntax = _KINDS[kind]
    # A comma before a digit continues a list, as in sigma=2,1,1.
    items = [item.strip() for item in re.split(r",(?!\s*[-+.\d])", rest) if item.strip()]
    estimated = kind == "blind" or "auto" in items
    if "auto" in items:
        if kind not in (*_FITTED, "blind"):
            raise ValueError(f"only {', '.join(_FITTED)} can be fitted; or use blind")
        items.remove("auto")
        syntax = _Syntax((), syntax.optional if kind == "blind" else _SEARCH, "auto,size=31")
    example = f"as in {kind}:{syntax.example}"

    parameters: dict[str, Any] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals and not (estimated and name == "force"):
            raise ValueError(f"{item!r} is not of the form name=value, {example}")
        if (kind, name) == ("two-photon", "wavelength"):
            raise ValueError(
                f"only the laser's wavelength counts; give it as excitation, {example}"
            )
        if name not in (names := syntax.required + syntax.optional):
            raise ValueError(f"unknown parameter {name!r}; {_suggestion(name, names)}")
        if name in parameters:
            raise ValueError(f"{name} is given twice; keep one")
        parameters[name] = _value(name, value)
    if missing := [name for name in syntax.required if name not in parameters]:
        raise ValueError(f"give {' and '.join(missing)}, {example}")
    if estimated and "size" in parameters:
        size = parameters["size"]
        if not isinstance(size, int) or size < 3:
            raise ValueError(f"size must be one whole number of at least 3, {example}")
    return Spec(kind, parameters, estimated)


def _value(name: str, text: str) -> Any:
    if name == "force":
        if text:
            raise ValueError("force takes no value; write blind:force")
        return True
    if name in ("region", "streak"):
        return Geometry.parse(name, text, point=name == "streak")
    return _numbers(name, text)


def _numbers(name: str, text: str) -> float | tuple[float, ...]:
    try:
        values = [float(part) for part in re.split("[x×,]", text)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise ValueError(f"{name} must be a finite number without a unit, not {text!r}")
    if len(values) > 1 and name not in _PER_AXIS:
        raise ValueError(f"{name} takes one number, with a point for decimals, not {text!r}")
    if name in ("sigma", "fwhm") and re.fullmatch(r"\d+,\d+", text):
        raise ValueError(
            f"{name}={text} is ambiguous; write {text.replace(',', '.')} for one number "
            f"or {text.replace(',', 'x')} for two"
        )
    numbers = tuple(int(v) if name == "size" and v.is_integer() else v for v in values)
    return numbers if len(numbers) > 1 else numbers[0]


def _suggestion(word: str, choices: Iterable[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(word, list(choices), n=1)
    return f"use {close[0]}" if close else f"use one of {', '.join(choices)}"
