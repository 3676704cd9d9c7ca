"""Point-spread functions: models of common blurs, and tools for measured ones.

Every function returns a float64 array of sum 1 whose centre is at index ``size // 2``.
Axes are in array order, (Z,) Y, X. Physical lengths are in micrometres.
"""

from imgrecon.psf._optics import airy, confocal, light_sheet, two_photon, widefield
from imgrecon.psf.beads import from_beads
from imgrecon.psf.grid import Grid
from imgrecon.psf.loading import load
from imgrecon.psf.measured import mend, resample
from imgrecon.psf.models import box, disk, gaussian, moffat, motion

__all__ = [
    "Grid",
    "airy",
    "box",
    "confocal",
    "disk",
    "from_beads",
    "gaussian",
    "light_sheet",
    "load",
    "mend",
    "moffat",
    "motion",
    "resample",
    "two_photon",
    "widefield",
]
