"""Diffraction-limited PSFs from scalar theory, integrated over each pixel's area."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf._extent import RINGS, Shape, own_reach, sized
from imgrecon.psf._lens import Lens, best_focus
from imgrecon.psf._radial import FineGrid, through_pinhole
from imgrecon.psf.arguments import PerAxis, given_shape, per_axis, positive, shape_reaching
from imgrecon.psf.models import offsets

_Profiles = Callable[[float, NDArray], tuple[NDArray, NDArray]]
"""As `Lens.profiles`, for a whole microscope."""
_SHEET_REACH = 1.5  # thicknesses, where a Gaussian has fallen to 0.2%


def airy(
    na: float, wavelength: float, spacing: PerAxis, size: PerAxis | None = None
) -> NDArray[np.float64]:
    """The 2-D pattern of a perfect lens in focus.

    Parameters
    ----------
    na : float
        Numerical aperture; 1 / (2·f-number) for a camera.
    wavelength : float
        In micrometres.
    spacing : float or (float, float)
        Pixel size in micrometres, in the space where `na` is measured.
    size : int or (int, int), optional
        The array's shape; by default it reaches 6 Airy radii.

    Examples
    --------
    >>> airy(na=1.4, wavelength=0.52, spacing=0.065).shape
    (43, 43)
    """
    from scipy.special import j1

    lens = Lens.checked(na, wavelength, needs_medium=False)
    pixel = per_axis("spacing", spacing, 2)
    reaches = [RINGS * lens.airy_radius / step for step in pixel]
    shape = shape_reaching(reaches) if size is None else given_shape(size, 2)
    grid = FineGrid(shape, pixel, lens.airy_radius)
    phase = np.maximum(grid.radii * (2 * math.pi * lens.na / lens.wavelength), 1e-12)
    pattern = grid.binned(np.square(j1(phase) / phase))
    return pattern / pattern.sum()


def widefield(
    na: float,
    wavelength: float,
    spacing: PerAxis,
    size: PerAxis | None = None,
    *,
    index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    stack: PerAxis | None = None,
) -> NDArray[np.float64]:
    """The 3-D PSF of a widefield fluorescence microscope.

    Parameters
    ----------
    na : float
        Numerical aperture of the objective.
    wavelength : float
        Emission wavelength in micrometres.
    spacing : float or (float, float, float)
        Voxel size in the sample, in micrometres: Z, Y, X. Z is the step of the focus drive.
    size : int or (int, int, int), optional
        The array's shape. By default it suits `stack`, or without one holds the cone of light
        out to the third axial zero.
    index : float, optional
        Refractive index of the immersion medium. By default the first of air (1), water (1.333)
        and oil (1.515) that exceeds `na`.
    sample_index : float, optional
        Refractive index of the specimen, by default the immersion's. Where they differ, the PSF
        has spherical aberration that grows with `depth`, and is centred on its best focus.
    depth : float
        The distance of what is imaged from the coverslip, in micrometres. Make it negative if
        the stack's planes go towards the coverslip, which mirrors the PSF along Z.
    stack : (int, int, int), optional
        The shape of the stack to be deblurred. The PSF then holds the light that reaches its
        other planes, and a `size` that loses much of it gets a notice.

    Examples
    --------
    >>> widefield(1.4, 0.52, spacing=(0.2, 0.1, 0.1), size=(15, 33, 33)).shape
    (15, 33, 33)
    >>> widefield(1.4, 0.52, (0.2, 0.1, 0.1), stack=(20, 512, 512)).shape
    (31, 57, 57)
    """
    lens = Lens.checked(na, wavelength, index, sample_index, depth)
    return _volume([lens], lens.profiles, own_reach(lens, hazy=True), spacing, size, stack)


def confocal(
    na: float,
    wavelength: float,
    spacing: PerAxis,
    size: PerAxis | None = None,
    *,
    index: float | None = None,
    excitation: float | None = None,
    pinhole: float = 1.0,
    sample_index: float | None = None,
    depth: float = 0.0,
    stack: PerAxis | None = None,
) -> NDArray[np.float64]:
    """The 3-D PSF of a confocal microscope: the excitation times what the pinhole lets through.

    Parameters
    ----------
    na, wavelength, spacing, size, index, sample_index, depth, stack
        As for `widefield`.
    excitation : float, optional
        Excitation wavelength in micrometres; by default the same as the emission's.
    pinhole : float
        Diameter in Airy units (1.22·wavelength / na). 0 is an ideal point detector.

    Examples
    --------
    >>> confocal(1.4, 0.52, (0.2, 0.1, 0.1), excitation=0.488).shape
    (19, 29, 29)
    """
    medium = index, sample_index, depth
    lens = Lens.checked(na, wavelength, *medium)
    laser = lens if excitation is None else Lens.checked(na, excitation, *medium)
    opening = positive("pinhole", pinhole, or_zero=True) * lens.airy_radius

    def profiles(radius: float, foci: NDArray) -> tuple[NDArray, NDArray]:
        wider, emitted = lens.profiles(radius + opening, foci)
        radii, excited = laser.profiles(radius, foci)
        detected = [np.interp(radii, wider, p) for p in through_pinhole(wider, emitted, opening)]
        return radii, excited * detected

    return _volume([lens, laser], profiles, own_reach(lens), spacing, size, stack)


def light_sheet(
    na: float,
    wavelength: float,
    spacing: PerAxis,
    size: PerAxis | None = None,
    *,
    thickness: float,
    index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    stack: PerAxis | None = None,
) -> NDArray[np.float64]:
    """The 3-D PSF of a light-sheet microscope: widefield detection, lit by a Gaussian sheet.

    The sheet lies in the plane of focus, and Z is the detecting objective's axis.

    Parameters
    ----------
    na, wavelength, spacing, size, index, sample_index, depth, stack
        As for `widefield`, of the detecting objective.
    thickness : float
        The full width of the sheet's intensity at half its maximum, in micrometres.

    Examples
    --------
    >>> light_sheet(1.0, 0.52, (0.5, 0.16, 0.16), thickness=2).shape
    (13, 45, 45)
    """
    lens = Lens.checked(na, wavelength, index, sample_index, depth)
    thickness, sheet = positive("thickness", thickness), best_focus(lens)

    def profiles(radius: float, foci: NDArray) -> tuple[NDArray, NDArray]:
        radii, emitted = lens.profiles(radius, foci)
        return radii, emitted * np.exp2(-np.square(2 * (foci[:, None] - sheet) / thickness))

    reach = own_reach(lens, hazy=True, lit=_SHEET_REACH * thickness)
    return _volume([lens], profiles, reach, spacing, size, stack)


def two_photon(
    na: float,
    excitation: float,
    spacing: PerAxis,
    size: PerAxis | None = None,
    *,
    index: float | None = None,
    sample_index: float | None = None,
    depth: float = 0.0,
    stack: PerAxis | None = None,
) -> NDArray[np.float64]:
    """The 3-D PSF of a two-photon microscope without a pinhole: the laser's intensity, squared.

    Parameters
    ----------
    na, spacing, size, index, sample_index, depth, stack
        As for `widefield`. The laser is taken to fill the aperture.
    excitation : float
        The laser's wavelength in micrometres. The emission's does not matter.

    Examples
    --------
    >>> two_photon(1.0, 0.92, (0.5, 0.2, 0.2)).shape
    (27, 35, 35)
    """
    laser = Lens.checked(na, positive("excitation", excitation), index, sample_index, depth)

    def profiles(radius: float, foci: NDArray) -> tuple[NDArray, NDArray]:
        radii, intensity = laser.profiles(radius, foci)
        return radii, np.square(intensity)

    return _volume([laser], profiles, own_reach(laser), spacing, size, stack)


def _volume(
    lenses: list[Lens],
    profiles: _Profiles,
    reach: tuple[float, float],
    spacing: PerAxis,
    size: PerAxis | None,
    stack: PerAxis | None,
) -> NDArray[np.float64]:
    voxel, focus, depth = per_axis("spacing", spacing, 3), best_focus(*lenses), lenses[0].depth

    def sample(shape: Shape) -> NDArray[np.float64]:
        grid = FineGrid(shape[1:], voxel[1:], min(lens.airy_radius for lens in lenses))
        # Without aberration, one side of the focus is the other's mirror image.
        steps = np.sign(depth) * offsets(shape[0]) if depth else np.abs(offsets(shape[0]))
        steps, order = np.unique(steps, return_inverse=True)
        radii, rows = profiles(grid.radii.max(), focus + steps * voxel[0])
        volume = np.stack([grid.binned(np.interp(grid.radii, radii, row)) for row in rows])[order]
        return volume / volume.sum()

    return sized(sample, lenses[0], voxel, reach, size, stack)
