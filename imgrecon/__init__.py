"""Fast total-variation deblurring on the CPU, with nothing to tune.

Names load on first use, so that importing the package costs neither NumPy nor numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imgrecon import io, metrics, psf, splitting
    from imgrecon._notices import Notice
    from imgrecon.restoration.blind import estimate_psf
    from imgrecon.restoration.blur import blur
    from imgrecon.restoration.deblur import deblur
    from imgrecon.restoration.reconstruct import reconstruct
    from imgrecon.restoration.result import Result

__version__ = "0.1.0"
__all__ = [
    "Notice",
    "Result",
    "blur",
    "deblur",
    "estimate_psf",
    "io",
    "metrics",
    "psf",
    "reconstruct",
    "splitting",
]

_SUBMODULES = {"dask", "io", "metrics", "psf", "splitting"}
_HOMES = {
    "Notice": "_notices",
    "Result": "restoration.result",
    "blur": "restoration.blur",
    "deblur": "restoration.deblur",
    "estimate_psf": "restoration.blind",
    "reconstruct": "restoration.reconstruct",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"imgrecon.{name}")
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"imgrecon.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module 'imgrecon' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
