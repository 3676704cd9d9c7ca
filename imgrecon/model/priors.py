"""The priors: what a sharp picture is expected to look like.

Every prior is total variation, and may add one more term. The solver fuses TV's pass with that of
the box; a prior brings the passes of its further term.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.threads import ThreadPool
from imgrecon_kernels import hessian
from imgrecon_kernels.duals import Stencil


# As dataclasses, priors stay equal on their way to another process.
@dataclass(frozen=True)
class TotalVariation:
    """The sum of the lengths of the forward differences Lx, over all channels together."""

    def further_lengths(
        self, slopes: NDArray, gradient: Callable[[NDArray], NDArray], scales: tuple[float, ...]
    ) -> NDArray | None:
        """The further term's value at each pixel, from Lx, the operator L and its scales."""
        return None

    def further_fields(self, axes: int) -> int:
        """How many images the further term's dual needs for each channel."""
        return 0

    def spectrum(self, laplacian: NDArray) -> NDArray:
        """The eigenvalues of Σ σ·DᵀD over the terms D, with their steps σ in units of TV's."""
        return laplacian

    def step_dual(
        self, x: NDArray, dual: NDArray, at: Stencil, radius: float, rho: float, pool: ThreadPool
    ) -> None:
        """Add Dx to the further term's dual, project and relax. `radius` is that of TV's dual."""

    def add_adjoint(self, x: NDArray, dual: NDArray, at: Stencil, pool: ThreadPool) -> None:
        """Add σ·Dᵀ of the further term's dual to `x`."""


class SecondOrder(TotalVariation):
    """TV plus the norm of the Hessian, which avoids staircases in smooth shading."""

    SHARE = 0.3
    """The weight of the Hessian's norm beside TV's."""
    STEP = 0.25
    """The step of the Hessian's dual over TV's. It took the fewest iterations."""

    def further_lengths(
        self, slopes: NDArray, gradient: Callable[[NDArray], NDArray], scales: tuple[float, ...]
    ) -> NDArray:
        fields = []
        for axis, (slope, scale) in enumerate(zip(slopes, scales, strict=True)):
            fields.append(scale * (slope - np.roll(slope, 1, axis - len(slopes))))
            fields.extend(math.sqrt(2) * gradient(slope)[axis + 1 :])
        return self.SHARE * lengths(np.stack(fields))

    def further_fields(self, axes: int) -> int:
        return axes * (axes + 1) // 2

    def spectrum(self, laplacian: NDArray) -> NDArray:
        return laplacian * (1 + self.STEP * laplacian)

    def step_dual(
        self, x: NDArray, dual: NDArray, at: Stencil, radius: float, rho: float, pool: ThreadPool
    ) -> None:
        rows = math.prod(x.shape[1:3])
        pool.run(hessian.step, rows, x, dual, at, radius * self.SHARE / self.STEP, rho)

    def add_adjoint(self, x: NDArray, dual: NDArray, at: Stencil, pool: ThreadPool) -> None:
        pool.run(hessian.add_adjoint, math.prod(x.shape[1:3]), x, dual, at, self.STEP)


Prior = TotalVariation
PRIORS: dict[str, Prior] = {"tv": TotalVariation(), "tv2": SecondOrder()}


def lengths(fields: NDArray) -> NDArray:
    """Each pixel's length, for fields with the axes (component, channel, *space)."""
    return np.sqrt(np.square(fields).sum(axis=(0, 1)))
