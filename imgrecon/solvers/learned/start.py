"""What the network starts from, in its own units and on its own grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.model.problem import Problem, padded_length

_MOST_PRECISION = 2.0  # over a typical pixel's. With more, a stage would overshoot in the dark


class Start(NamedTuple):
    """Planes (channel, height, width) that wrap around, with the frame in their middle.

    Each channel's mean is 0, and the contrast is 1.
    """

    scene: NDArray
    data: NDArray
    precision: NDArray
    """Each pixel's weight in the misfit; 0 where it was clipped or not observed."""
    psf: NDArray
    alpha: float
    corner: tuple[int, int]
    """Where the frame begins."""

    @classmethod
    def of(cls, problem: Problem, x: NDArray, alpha: float) -> "Start":
        """From a solution of a flat problem."""
        frame = problem.frame[1:]
        grid = list(map(padded_length, frame, problem.psf.shape[2:]))
        top, left = ((side - n) // 2 for side, n in zip(grid, frame, strict=True))
        margins = [(0, 0), (top, grid[0] - frame[0] - top), (left, grid[1] - frame[1] - left)]
        if problem.boundary == "unknown":
            scene = np.roll(x[:, 0], (top, left), (1, 2))
        else:
            scene = np.pad(x[:, 0], margins, "wrap" if problem.wraps else "symmetric")

        term, seen = problem.data_term, problem.data < problem.clipped
        precision = seen.astype(np.float32)
        if not term.shift_invariant:
            precision *= np.minimum(term.curvature(problem.convolution()(x)), _MOST_PRECISION)
        if problem.weights is not None:
            precision *= problem.weights
        means = scene[:, ::4].mean(axis=(1, 2), keepdims=True)
        data = np.where(seen[:, 0], problem.data[:, 0] - (means + term.background), 0)
        scene, data = (
            np.divide(each, problem.contrast, dtype=np.float32) for each in (scene - means, data)
        )
        data, precision = np.pad(data, margins), np.pad(precision[:, 0], margins)
        return cls(scene, data, precision, problem.psf, alpha / problem.contrast, (top, left))

    def channel(self, index: int) -> "Start":
        """As a grey picture, whose TV would need less weight than that of all channels."""
        own = slice(index, index + 1)
        psf = self.psf[own] if len(self.psf) > 1 else self.psf
        alpha = self.alpha / len(self.scene) ** 0.5
        return Start(self.scene[own], self.data[own], self.precision[own], psf, alpha, self.corner)
