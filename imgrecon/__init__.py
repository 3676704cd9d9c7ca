"""Fast total-variation deblurring on the CPU, with nothing to tune.

Names load on first use, so that importing the package costs neither NumPy nor numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imgrecon import io, metrics, operators, psf, splitting
    from imgrecon.api.blur import blur
    from imgrecon.api.deblur import deblur
    from imgrecon.api.deblur_file import deblur_file
    from imgrecon.api.estimate_psf import estimate_psf
    from imgrecon.api.reconstruct import reconstruct
    from imgrecon.api.result import Result
    from imgrecon.common.notices import Notice

__version__ = "0.1.0"
__all__ = [
    "Notice",
    "Result",
    "blur",
    "deblur",
    "deblur_file",
    "estimate_psf",
    "io",
    "metrics",
    "operators",
    "psf",
    "reconstruct",
    "splitting",
]

_SUBMODULES = {"dask", "io", "metrics", "operators", "psf", "splitting"}
_HOMES = {
    "Notice": "common.notices",
    "Result": "api.result",
    "blur": "api.blur",
    "deblur": "api.deblur",
    "deblur_file": "api.deblur_file",
    "estimate_psf": "api.estimate_psf",
    "reconstruct": "api.reconstruct",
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
