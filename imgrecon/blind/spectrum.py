"""How well a blur explains a picture's power spectrum.

A scene's spectrum is close to a power law, so any dips and any steeper fall are the blur's.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from imgrecon.blind.crops import Crops

_SEGMENT = 128
_HIGHEST = 0.85 * math.pi  # JPEG and demosaicing distort the frequencies above this
_LOWEST_BIN = 1.5
_STEPS = 5
# Even a sharp photo falls below the power law, from its lens and its soft edges. The unit is nepers
# per radian.
_ROLL_OFF = 1.5
_OUTLIER = 0.7  # the Cauchy loss's scale: a scene's lines and patterns make peaks of this size
# Ridge penalties on the scene's slope and anisotropy and on the noise's colour. Without them these
# parameters could absorb the blur.
_PENALTIES = np.array([0, 0.02, 0.01, 0.01, 0.01, 0.01, 0.001, 0.001, 0, 0.001, 0.001])
_RIDGE_BINS = 1.5
# OpenBLAS shares a longer product among threads, which takes many times as long if a core is busy.
_UNTHREADED = 2048


class Spectrum:
    """Welch's estimate of the gradient's power spectrum, which is flat enough to avoid leakage.

    With `lines`, the scene's model has ridges along the axes, as vertical and horizontal lines
    make. Otherwise a straight tail on a free-form kernel would fit them.
    """

    def __init__(self, crops: Crops, size: int, lines: bool = False) -> None:
        from scipy import fft

        self._misfits: dict[tuple[tuple[int, ...], bytes], float] = {}
        side = min(max(_SEGMENT, 2 * size + 2), min(crops.values.shape[1:]) - 1)
        self.side = side = fft.prev_fast_len(side, real=True)
        taper = np.sin(np.pi * (np.arange(side) + 0.5) / side).astype(np.float32)
        window = np.outer(taper, taper)
        self._overlap = fft.irfft2(np.abs(fft.rfft2(window)) ** 2, window.shape)
        self._overlap /= self._overlap[0, 0]
        power = np.zeros((side, side // 2 + 1))
        for axis in (1, 2):
            segments = sliding_window_view(np.diff(crops.values, axis=axis), window.shape, (1, 2))
            rows, columns = (
                np.linspace(0, n - 1, 1 + math.ceil(2 * (n - 1) / side)).astype(int)
                for n in segments.shape[1:3]
            )
            spectra = fft.rfft2(segments[:, rows[:, None], columns] * window)
            power += (spectra.real**2 + spectra.imag**2).sum(axis=(0, 1, 2))

        down, across = 2 * np.pi * fft.fftfreq(side)[:, None], 2 * np.pi * fft.rfftfreq(side)
        radius = np.hypot(down, across)
        self._band = (radius > _LOWEST_BIN * 2 * np.pi / side) & (radius < _HIGHEST)
        angle, radius = np.arctan2(down, across)[self._band], radius[self._band]
        self._logs = np.log(power[self._band] / power.mean() + 1e-12).astype(np.float32)
        white = 4 * np.sin(down / 2) ** 2 + 4 * np.sin(across / 2) ** 2
        self._white = np.log(white[self._band]).astype(np.float32)
        harmonics = [trig(order * angle) for order in (2, 4) for trig in (np.cos, np.sin)]
        off_axis = (radius * trig(angle) * side / (2 * np.pi) for trig in (np.cos, np.sin))
        ridges = [lines / (1 + (bins / _RIDGE_BINS) ** 2) for bins in off_axis]
        level = np.ones_like(radius)
        self._roll_off = np.exp(-_ROLL_OFF * radius).astype(np.float32)
        self._scene = np.array([level, np.log(radius), *harmonics, *ridges], np.float32)
        # A camera's noise is white at low frequencies; its processing damps the high ones.
        self._noise = np.array([level, radius**2 / 4, radius**4 / 16], np.float32)
        outer = radius > _HIGHEST / 2
        floor = np.linalg.lstsq(self._noise[:2, outer].T, (self._logs - self._white)[outer])[0]
        self._first_noise = (floor[0] - 0.5, floor[1], 0.0)
        # Give each ring the same total weight, though the outer ones hold more frequencies.
        self._weights = (1 / radius / np.sum(1 / radius)).astype(np.float32)

    def misfit(self, psf: NDArray) -> float:
        """The robust error of the log spectrum, with the scene and noise fitted for this blur."""
        if (key := (psf.shape, psf.tobytes())) not in self._misfits:
            errors, parameters = self._fit(psf)
            robust = self._weights @ np.log1p((errors / _OUTLIER) ** 2) * _OUTLIER**2
            self._misfits[key] = float(robust + _PENALTIES @ parameters**2)
        return self._misfits[key]

    def cepstrum(self) -> NDArray:
        """The cepstrum of the residual with no blur. Linear motion has a minimum at its offset."""
        from scipy import fft

        errors = np.zeros(self._band.shape)
        errors[self._band] = self._fit(np.ones((1, 1)))[0]
        return fft.fftshift(fft.irfft2(errors, (self.side, self.side)))

    def _fit(self, psf: NDArray) -> tuple[NDArray, NDArray]:
        """Fit log(|H|²·scene + noise) by Gauss-Newton. Scene and noise are log-linear models."""
        blur, split = self._windowed_power(psf) * self._roll_off, len(self._scene)
        clear = self._weights * blur
        parameters = np.zeros(split + len(self._noise), np.float32)
        parameters[0] = clear @ (self._logs - np.log(blur)) / clear.sum()
        parameters[split:] = self._first_noise
        for step in range(_STEPS + 1):
            signal = blur * np.exp(parameters[:split] @ self._scene)
            total = signal + np.exp(parameters[split:] @ self._noise + self._white)
            errors = self._logs - np.log(total)
            if step == _STEPS:
                break
            share = signal / total
            jacobian = np.concatenate([self._scene * share, self._noise * (1 - share)])
            weighted = jacobian * (self._weights / (1 + (errors / _OUTLIER) ** 2))
            normal = np.diag(_PENALTIES + 1e-4)
            for first in range(0, len(errors), _UNTHREADED):
                part = np.s_[:, first : first + _UNTHREADED]
                normal += weighted[part] @ jacobian[part].T
            move = np.linalg.solve(normal, weighted @ errors - _PENALTIES * parameters)
            parameters += move / max(np.abs(move).max() / 2, 1)
        return errors, parameters

    def _windowed_power(self, psf: NDArray) -> NDArray:
        """|H|² convolved with the window's power spectrum, as Welch's estimate sees it."""
        from scipy import fft

        shape = (self.side, self.side)
        response = fft.rfft2(psf.astype(np.float32), shape)
        lags = fft.irfft2(response.real**2 + response.imag**2, shape)
        return np.maximum(fft.rfft2(lags * self._overlap).real[self._band], 1e-7)
