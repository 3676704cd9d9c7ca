"""From the flags that several commands share to the library's objects."""

from argparse import Namespace
from contextlib import nullcontext

from imgrecon import io
from imgrecon.api.files.reader import Reader
from imgrecon.api.psf_source import PsfSource
from imgrecon.cli._errors import usage


def reader(arguments: Namespace) -> Reader:
    return Reader(arguments.axes, arguments.channel_axis, arguments.series, pixel_limit(arguments))


def pixel_limit(arguments: Namespace) -> int | None:
    return io.MAX_PIXELS if arguments.max_pixels is None else arguments.max_pixels or None


def psf_source(names: list[str] | None, mended: bool = False) -> PsfSource:
    """What --psf names. A bad text is wrong usage, and a bad file a failure."""
    if names is None:
        return PsfSource(None)
    with usage():
        psf = PsfSource(names, mended)
    with nullcontext() if psf.files else usage(f"PSF {', '.join(map(repr, names))}: "):
        psf.check()
    return psf
