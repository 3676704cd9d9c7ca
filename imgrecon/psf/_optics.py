"""Diffraction-limited PSFs from scalar theory, integrated over each pixel's area."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf.arguments import (
    MAX_SAMPLES,
    PerAxis,
    by,
    given_shape,
    per_axis,
    positive,
    shape_reaching,
)
from imgrecon.psf.models import disk, offsets

# Sampling, for each Airy radius: of the pixels' areas, and of the radial profile.
_AREA_SAMPLES = 12
_PROFILE_SAMPLES = 64
# The default array reaches this many Airy radii, and this many axial zeros from the focus.
_RINGS = 6
_LOBES = 3
# Air, water, oil.
_USUAL_INDICES = (1.0, 1.333, 1.515)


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

    lens = _Lens.checked(na, wavelength, index=None, needs_medium=False)
    pixel = per_axis("spacing", spacing, 2)
    reaches = [_RINGS * lens.airy_radius / step for step in pixel]
    shape = shape_reaching(reaches) if size is None else given_shape(size, 2)
    grid = _FineGrid(shape, pixel, lens.airy_radius)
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
) -> NDArray[np.float64]:
    """The 3-D PSF of a widefield fluorescence microscope without aberrations.

    Parameters
    ----------
    na : float
        Numerical aperture of the objective.
    wavelength : float
        Emission wavelength in micrometres.
    spacing : float or (float, float, float)
        Voxel size in the sample, in micrometres: Z, Y, X.
    size : int or (int, int, int), optional
        The array's shape; by default it holds the cone of light out to the third axial zero.
    index : float, optional
        Refractive index of the immersion medium and the sample. By default the first of
        air (1), water (1.333) and oil (1.515) that exceeds `na`.

    Examples
    --------
    >>> widefield(1.4, 0.52, spacing=(0.2, 0.1, 0.1), size=(15, 33, 33)).shape
    (15, 33, 33)
    """
    lens = _Lens.checked(na, wavelength, index)
    voxel = per_axis("spacing", spacing, 3)
    # The steepest rays of an immersion lens carry too little light to be worth their room.
    cone = _LOBES * lens.axial_zero * min(math.tan(lens.half_angle), 1.5)
    shape = _volume_shape(size, voxel, lens, max(_RINGS * lens.airy_radius, cone))
    grid = _FineGrid(shape[1:], voxel[1:], lens.airy_radius)
    planes = lens.planes(grid.radii, _depths(shape, voxel))
    return _mirrored([grid.binned(plane) for plane in planes], shape[0])


def confocal(
    na: float,
    wavelength: float,
    spacing: PerAxis,
    size: PerAxis | None = None,
    *,
    index: float | None = None,
    excitation: float | None = None,
    pinhole: float = 1.0,
) -> NDArray[np.float64]:
    """The 3-D PSF of a confocal microscope: the excitation times what the pinhole lets through.

    Parameters
    ----------
    na, wavelength, spacing, size, index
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
    from scipy.signal import fftconvolve

    lens = _Lens.checked(na, wavelength, index)
    laser = lens if excitation is None else _Lens.checked(na, excitation, index)
    opening = positive("pinhole", pinhole, or_zero=True) * lens.airy_radius
    voxel = per_axis("spacing", spacing, 3)
    shape = _volume_shape(size, voxel, lens, _RINGS * lens.airy_radius)
    grid = _FineGrid(shape[1:], voxel[1:], min(lens.airy_radius, laser.airy_radius))
    depths = _depths(shape, voxel)

    # Detection is round too, so one strip through the axis gives its radial profile.
    step = lens.airy_radius / (2 * _AREA_SAMPLES)
    length = grid.radii.max() / step + 2
    _check_work((2 * opening / step + 2) * (2 * opening / step + length), voxel)
    hole = disk(max(opening / step, 0.5))
    rim, radii = len(hole) // 2, np.arange(int(length)) * step
    strip = step * np.hypot(offsets(len(hole))[:, None], np.arange(-rim, len(radii) + rim))
    detected = (
        np.interp(grid.radii, radii, np.maximum(fftconvolve(plane, hole, "valid")[0], 0))
        for plane in lens.planes(strip, depths)
    )
    excited = laser.planes(grid.radii, depths)
    return _mirrored([grid.binned(a * b) for a, b in zip(excited, detected, strict=True)], shape[0])


@dataclass(frozen=True)
class _Lens:
    na: float
    wavelength: float
    index: float

    @classmethod
    def checked(
        cls, na: float, wavelength: float, index: float | None, needs_medium: bool = True
    ) -> "_Lens":
        na, wavelength = positive("na", na), positive("wavelength", wavelength)
        if wavelength >= 100:
            raise ValueError(
                f"the PSF's wavelengths are in micrometres; for {wavelength:g} nm "
                f"give {wavelength / 1000:g}"
            )
        if index is None:
            index = next((usual for usual in _USUAL_INDICES if usual > na), _USUAL_INDICES[-1])
        if na >= positive("index", index) and needs_medium:
            raise ValueError(
                f"the PSF's na ({na:g}) must be below the refractive index ({index:g}); "
                "give the immersion medium's as index"
            )
        return cls(na, wavelength, index)

    @property
    def half_angle(self) -> float:
        return math.asin(self.na / self.index)

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.na

    @property
    def axial_zero(self) -> float:
        """λ / (n·(1 − cos α)), in a form that keeps its digits at small apertures."""
        return self.wavelength * self.index * (1 + math.cos(self.half_angle)) / self.na / self.na

    def planes(self, radii: NDArray, depths: NDArray) -> Iterator[NDArray]:
        """Intensity at `radii` for each depth, from the Debye integral of an aplanatic lens.

        The amplitude is ∫ √cos θ · J₀(kr·sin θ) · exp(ikz·cos θ) · sin θ dθ over the aperture.
        """
        from scipy.special import j0, roots_legendre

        rings = radii.max() / self.airy_radius
        # The integrand turns about once for each ring and each axial lobe.
        nodes = 24 + 4 * (rings + depths.max() / self.axial_zero)
        samples = 2 + _PROFILE_SAMPLES * rings
        _check_work(max(nodes, samples, len(depths)) * max(nodes, len(depths)))
        points, weights = roots_legendre(int(nodes))
        theta = (points + 1) * self.half_angle / 2
        weights = weights * np.sqrt(np.cos(theta)) * np.sin(theta)
        wavenumber = 2 * math.pi * self.index / self.wavelength
        profile = np.linspace(0, radii.max(), int(samples))
        bessel = j0(wavenumber * np.outer(np.sin(theta), profile))
        for depth in depths:
            pupil = weights / weights.sum() * np.exp(1j * wavenumber * depth * np.cos(theta))
            intensity = np.square(pupil.real @ bessel) + np.square(pupil.imag @ bessel)
            yield np.interp(radii, profile, intensity)


class _FineGrid:
    """Several samples in each pixel, so that coarse pixels collect the light that falls on them."""

    def __init__(self, shape: tuple[int, ...], pixel: tuple[float, ...], detail: float) -> None:
        wanted = [max(_AREA_SAMPLES * step / detail, 1) for step in pixel]
        _check_work(math.prod(wanted) * math.prod(shape), pixel)
        factors = [math.ceil(factor) for factor in wanted]
        y, x = (
            ((np.arange(side * factor) + 0.5) / factor - 0.5 - side // 2) * step
            for side, factor, step in zip(shape, factors, pixel, strict=True)
        )
        self.radii = np.hypot(y[:, None], x)
        self._blocks = (shape[0], factors[0], shape[1], factors[1])

    def binned(self, values: NDArray) -> NDArray[np.float64]:
        return values.reshape(self._blocks).sum(axis=(1, 3))


def _check_work(samples: float, spacing: tuple[float, ...] = ()) -> None:
    if samples > MAX_SAMPLES:
        stated = f" ({by(spacing)})" if spacing else ""
        raise ValueError(
            "the PSF's array spans too many wavelengths to model; give a smaller size or "
            f"pinhole, and check that the spacing{stated} is in micrometres"
        )


def _volume_shape(
    size: PerAxis | None, voxel: tuple[float, ...], lens: _Lens, radius: float
) -> tuple[int, ...]:
    if size is not None:
        return given_shape(size, 3)
    depth = _LOBES * lens.axial_zero
    return shape_reaching([depth / voxel[0], radius / voxel[1], radius / voxel[2]])


def _depths(shape: tuple[int, ...], voxel: tuple[float, ...]) -> NDArray:
    """One side of the focus: without aberrations the other is its mirror image."""
    return np.arange(shape[0] // 2 + 1) * voxel[0]


def _mirrored(planes: list[NDArray], count: int) -> NDArray[np.float64]:
    volume = np.stack([planes[abs(z - count // 2)] for z in range(count)])
    return volume / volume.sum()
