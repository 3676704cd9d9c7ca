"""Hot and dead pixels and cosmic rays: specks that are sharper than the blur allows."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from imgrecon.estimate.noise import deviation_of, sparse_sample
from imgrecon_kernels.blur import convolve

_REACH = 2  # of the neighbours that predict a pixel
_SIDE = 2 * _REACH + 1
_NOISE_REACH = 4  # of those that tell the noise around it: most are beyond a speck's influence
_SUSPECT_DEVIATIONS = 2.5
_ASSUMED_NOISE = 0.01  # over the scene's gradient; with less, the prediction's weights grow wild
_DEVIATIONS = 7  # of the noise; also the fewest quanta, since one photon in the dark is no speck
_LEAST_OF_RANGE = 0.03  # fainter specks do no harm, and compression makes many
_STAR_MARGIN, _LEAST_OF_CONTRAST = 1.2, 0.2  # a real star may be sharper than the PSF says
_LONE = 0.85  # of the contrast: only a single pixel stands out so far, and no mirrored edge
_LONE_DEVIATIONS = 25  # where a star's tip stands out as far, but leaves the star behind
_ROUNDS = 6  # each takes the outer pixels off a blob
_MOST_SHARE = 0.1  # of the pixels; more are no specks, but a picture that is sharper than its PSF

Places = tuple[NDArray, ...]


class SpeckFinder(NamedTuple):
    """Predicts each pixel from its neighbours in the plane, as well as the blur lets it."""

    taps: NDArray
    """A convolution with them gives a pixel less its prediction."""
    share_of_contrast: float
    """What a blurred scene keeps that error under, as a share of the range around the pixel."""

    @classmethod
    def for_psf(cls, psf: NDArray) -> "SpeckFinder":
        """`psf` has the axes (depth, height, width). Its plane in focus is the worst case."""
        star = psf[psf.max(axis=(1, 2)).argmax()]
        taps, of_star = _predictor(star.shape, star.astype(float).tobytes())
        share = min(_LEAST_OF_CONTRAST + _STAR_MARGIN * of_star, _LONE)
        return cls(taps, share if of_star < _LONE else np.inf)

    def find(self, planes: NDArray) -> Places | None:
        """The specks' places in (depth, height, width), where NaN is unobserved; None if none."""
        if self.share_of_contrast > _LONE or min(planes.shape[1:]) <= 2 * _SIDE:
            return None
        padded = _padded(planes, _REACH)
        error = convolve(padded, self.taps)
        least = _least_height(planes, error)
        found: NDArray | None = None
        for _ in range(_ROUNDS):
            places, medians = self._suspects(padded, error, least)
            if not len(medians):
                break
            if found is None:
                found, mended = np.zeros(planes.shape, bool), planes.copy()
            found[places], mended[places] = True, medians
            padded = _padded(mended, _REACH)
            error = convolve(padded, self.taps)
            least = min(least, _least_height(mended, error))
        if found is None or np.count_nonzero(found) > _MOST_SHARE * found.size:
            return None

        # Without a real speck its surroundings are calm. Without a star's tip they are not.
        places = np.nonzero(found)
        around = np.nan_to_num(_patches(_padded(error, _REACH), places, _REACH))
        height = np.abs(planes[places] - mended[places] + error[places])
        deviations = _DEVIATIONS if self.share_of_contrast < _LONE else _LONE_DEVIATIONS
        real = height > deviations * np.sqrt(np.square(around).mean(axis=1))
        return tuple(index[real] for index in places) if real.any() else None

    def _suspects(self, padded: NDArray, error: NDArray, least: float) -> tuple[Places, NDArray]:
        """The places of pixels that stand out, and the medians of their neighbourhoods."""
        places = np.unravel_index(np.flatnonzero(np.abs(error) > least), error.shape)
        if not len(places[0]):
            return places, np.empty(0)
        patches, errors = np.sort(_patches(padded, places, _REACH)), error[places]
        medians = patches[:, _SIDE**2 // 2]
        pixels = padded[:, _REACH:, _REACH:][places]
        sides = zip(places[1:], error.shape[1:], strict=True)
        inner = np.all([(at >= _REACH) & (at < side - _REACH) for at, side in sides], axis=0)
        share = np.where(inner, self.share_of_contrast, _LONE)
        sharp = np.abs(errors) > share * (patches[:, -1] - patches[:, 0])
        # A speck spoils its neighbours' predictions too, but they agree with their medians.
        sharp &= (pixels - medians) / errors > 0.6
        places, medians = tuple(index[sharp] for index in places), medians[sharp]
        if not len(medians):
            return places, medians
        around = np.nan_to_num(_patches(_padded(error, _NOISE_REACH), places, _NOISE_REACH))
        above_noise = np.abs(errors[sharp]) > _SUSPECT_DEVIATIONS * deviation_of(around, axis=1)
        return tuple(index[above_noise] for index in places), medians[above_noise]


@lru_cache(8)
def _predictor(shape: tuple[int, int], psf: bytes) -> tuple[NDArray, float]:
    """The taps for a 2-D PSF, and their largest error on a star, as a share of its peak."""
    star = np.frombuffer(psf).reshape(shape)
    taps = _prediction_error_taps(star / np.abs(star).sum())
    error = convolve(np.pad(star, 2 * _REACH)[None].astype(np.float32), taps)
    return taps, float(np.abs(error).max() / star.max())


def _prediction_error_taps(psf: NDArray) -> NDArray:
    """Kriging for a scene with white gradients, blurred by this 2-D PSF, with a little noise."""
    rows, columns = (max(2 * side, 32) for side in psf.shape)
    laplacian = np.add.outer(
        2 - 2 * np.cos(2 * np.pi * np.fft.fftfreq(rows)),
        2 - 2 * np.cos(2 * np.pi * np.fft.rfftfreq(columns)),
    )
    laplacian[0, 0] = 1e-7  # the mean is all but free, so the taps sum to nothing
    power = np.abs(np.fft.rfft2(psf, (rows, columns))) ** 2 / laplacian + _ASSUMED_NOISE
    covariance = np.fft.irfft2(power, (rows, columns))
    y, x = np.indices((_SIDE, _SIDE)).reshape(2, -1)
    centre = np.arange(_SIDE**2) == _SIDE**2 // 2
    taps = np.linalg.solve(covariance[y[:, None] - y, x[:, None] - x], centre)
    taps[~centre] /= -taps[~centre].sum()
    taps[centre] = 1
    return taps.reshape(1, _SIDE, _SIDE)


def _least_height(planes: NDArray, error: NDArray) -> float:
    levels, errors = np.sort(sparse_sample(planes)), sparse_sample(error)
    gaps = np.diff(levels)
    if not (errors.size and gaps.any()):
        return np.inf
    tail = len(levels) // 20
    return max(
        _DEVIATIONS * max(float(deviation_of(errors)), float(gaps[gaps > 0].min())),
        _LEAST_OF_RANGE * float(levels[-1 - tail] - levels[tail]),
    )


def _padded(planes: NDArray, reach: int) -> NDArray:
    return np.pad(planes, ((0, 0), (reach, reach), (reach, reach)), "reflect")


def _patches(padded: NDArray, places: Places, reach: int) -> NDArray:
    side = 2 * reach + 1
    return sliding_window_view(padded, (side, side), (1, 2))[places].reshape(-1, side**2)
