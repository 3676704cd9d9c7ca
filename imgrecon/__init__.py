"""Fast total-variation deblurring on the CPU, with nothing to tune.

Names load on first use, so that importing the package costs neither NumPy nor numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imgrecon import io, metrics, psf, splitting
    from imgrecon._notices import Notice

__version__ = "0.1.0"
__all__ = ["Notice", "io", "metrics", "psf", "splitting"]

_SUBMODULES = {"dask", "io", "metrics", "psf", "splitting"}
_HOMES = {"Notice": "_notices"}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"imgrecon.{name}")
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"imgrecon.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module 'imgrecon' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
