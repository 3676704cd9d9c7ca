"""The scalar diffraction integral of an objective, also where it looks into another medium."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imgrecon.psf.arguments import MAX_SAMPLES, by, finite, positive

_PROFILE_SAMPLES = 64  # for each Airy radius
_FOCUS_SAMPLES = 32  # for each axial lobe, in the search for the best focus
# Rays nearer to the critical angle focus arbitrarily far away, and carry little light.
_OUTER_RAY = 0.9
_USUAL_INDICES = (1.0, 1.333, 1.515)  # air, water, oil


def usual_index(na: float) -> float:
    """That of the first common immersion medium that allows this aperture."""
    return next((usual for usual in _USUAL_INDICES if usual > na), _USUAL_INDICES[-1])


def check_work(samples: float, spacing: tuple[float, ...] = ()) -> None:
    if samples > MAX_SAMPLES:
        stated = f" ({by(spacing)})" if spacing else ""
        raise ValueError(
            "the PSF's array spans too many wavelengths to model; give a smaller size, depth or "
            f"pinhole, and check that the spacing{stated} is in micrometres"
        )


@dataclass(frozen=True)
class Lens:
    """An aplanatic objective, and a point at `depth` beyond the coverslip. Lengths are in µm.

    A focus is how far the objective has moved towards the specimen since it saw the coverslip.
    """

    na: float
    wavelength: float
    index: float
    sample_index: float
    depth: float

    @classmethod
    def checked(
        cls,
        na: float,
        wavelength: float,
        index: float | None = None,
        sample_index: float | None = None,
        depth: float = 0.0,
        *,
        needs_medium: bool = True,
    ) -> "Lens":
        na, wavelength = positive("na", na), positive("wavelength", wavelength)
        if wavelength >= 100:
            raise ValueError(
                f"the PSF's wavelengths are in micrometres; for {wavelength:g} nm "
                f"give {wavelength / 1000:g}"
            )
        index = usual_index(na) if index is None else positive("index", index)
        if na >= index and needs_medium:
            raise ValueError(
                f"the PSF's na ({na:g}) must be below the refractive index ({index:g}); "
                "give the immersion medium's as index"
            )
        if finite("depth", depth) and sample_index is None:
            raise ValueError(
                "the PSF's depth matters only in a specimen whose refractive index differs from "
                "the immersion's; give that as sample_index, such as 1.333 for water"
            )
        sample_index = index if sample_index is None else finite("sample_index", sample_index)
        if sample_index < 1 and sample_index != index:
            raise ValueError(
                f"the PSF's sample_index is a refractive index, at least 1, not {sample_index:g}"
            )
        # In a matched specimen all depths look alike.
        return cls(na, wavelength, index, sample_index, depth if sample_index != index else 0.0)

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

    @property
    def ray_foci(self) -> tuple[float, float]:
        """The least and the greatest focus at which rays from the point meet."""
        if not self.depth:
            return 0.0, 0.0
        squares = np.square([0, _OUTER_RAY * min(self.na, self.sample_index)])
        slopes = np.sqrt((self.index**2 - squares) / (self.sample_index**2 - squares))
        low, high = sorted(abs(self.depth) * slopes)
        return low, high

    def profiles(self, radius: float, foci: NDArray) -> tuple[NDArray, NDArray]:
        """Radii from 0 to `radius`, and the intensity at them for each focus, as (focus, radius).

        The amplitude is the Debye integral ∫ √cos θ · J₀(kr·sin θ) · exp(iφ) · sin θ dθ over the
        aperture. φ is the phase of Gibson and Lanni, "Experimental test of an analytical model of
        aberration in an oil-immersion objective lens used in three-dimensional light microscopy":
        the ray's optical path through the specimen's layer, less that through the immersion
        medium which the layer replaces.
        """
        from scipy.special import j0

        rings = radius / self.airy_radius
        low, high = self.ray_foci
        # The integrand turns about once for each ring and each axial lobe.
        lobes = (np.abs(foci - low).max() + 2 * (high - low)) / self.axial_zero
        nodes = 24 + 4 * (rings + lobes)
        samples = 2 + _PROFILE_SAMPLES * rings
        check_work(max(nodes, samples, len(foci)) * max(nodes, len(foci)))
        theta, weights = self._quadrature(int(nodes))
        weights = weights * np.sqrt(np.cos(theta)) * np.sin(theta)
        amplitudes = weights / weights.sum() * self._passage(theta)
        wavenumber = 2 * math.pi * self.index / self.wavelength
        radii = np.linspace(0, radius, int(samples))
        bessel = j0(wavenumber * np.outer(np.sin(theta), radii))
        pupils = (amplitudes * np.exp(1j * wavenumber * focus * np.cos(theta)) for focus in foci)
        rows = [np.square(pupil.real @ bessel) + np.square(pupil.imag @ bessel) for pupil in pupils]
        return radii, np.array(rows)

    def _passage(self, theta: NDArray) -> NDArray | float:
        """What the specimen's layer does to each ray. Beyond the critical angle it fades."""
        if not self.depth:
            return 1.0
        axial = np.sqrt(self.sample_index**2 - np.square(self.index * np.sin(theta)) + 0j)
        return np.exp(2j * math.pi * abs(self.depth) / self.wavelength * axial).conj()

    def _quadrature(self, count: int) -> tuple[NDArray, NDArray]:
        """Gauss-Legendre angles over the aperture, and their weights but for a factor."""
        from scipy.special import roots_legendre

        points, weights = roots_legendre(count)
        if not self.depth:
            return (points + 1) * self.half_angle / 2, weights
        # The path has a square root's kink at the critical angle, which this substitution smooths.
        critical = math.asin(min(self.sample_index, self.na) / self.index)
        sides = [-critical] + [self.half_angle - critical] * (self.sample_index < self.na)
        u = (points + 1) / 2
        theta = [critical + side * u * u for side in sides]
        return np.concatenate(theta), np.concatenate([abs(side) * u * weights for side in sides])


def best_focus(*lenses: Lens) -> float:
    """The focus at which the product of these lenses' intensities on the axis is greatest."""
    low, high = lenses[0].ray_foci
    if not lenses[0].depth:
        return 0.0
    lobe = min(lens.axial_zero for lens in lenses)
    count = _FOCUS_SAMPLES * ((high - low) / lobe + 2)
    check_work(count * count)
    foci = np.linspace(low - lobe, high + lobe, int(count))
    on_axis = np.prod([lens.profiles(0, foci)[1][:, 0] for lens in lenses], axis=0)
    peak = int(on_axis[1:-1].argmax()) + 1
    before, top, after = on_axis[peak - 1 : peak + 2]
    # The vertex of the parabola through these three.
    shift = np.clip((after - before) / (4 * top - 2 * (before + after)), -1, 1)
    return float(foci[peak] + shift * (foci[1] - foci[0]))
