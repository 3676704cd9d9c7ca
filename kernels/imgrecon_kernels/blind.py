"""The inner loops of blind estimation. Images and spectra are laid out as in `duals` and `fft`."""

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.duals import left_of, neighbours, right_of
from imgrecon_kernels.jit import kernel
from imgrecon_kernels.lanes import LANES, address, first_lanes, load, store, where_less

BIN_SHIFT = 21
"""A positive float32's bits, shifted right by this, give a logarithmic bin: four per octave."""
BINS = 2 ** (31 - BIN_SHIFT)


@kernel
def threshold_gradients(out: NDArray, x: NDArray, rows: NDArray, width: int, least: float) -> None:
    """out = Lᵀg, where g is the periodic gradient Lx, zeroed wherever |g|² < `least`.

    `rows` is scratch space of two rows.
    """
    image, result, work = address(x), address(out), address(rows)
    channels, _, height, stride = x.shape
    for channel in range(channels):
        # Start with an extra pass over the last row: the first row needs its differences.
        for step in range(height + 1):
            y = step - 1 if step else height - 1
            row = (channel * height + y) * stride
            down = neighbours(y, height, stride, True)[1]
            for i in range(0, width, LANES):
                here = load(image, row + i)
                across = right_of(image, row, i, width, True) - here
                along = load(image, row + i + down) - here
                kept = where_less(across * across + along * along, least, 0.0, 1.0)
                across, along = kept * across, kept * along
                store(result, row + i, load(work, stride + i) - along - across)
                store(work, i, across)
                store(work, stride + i, along)
            for i in range(0, width, LANES):
                total = load(result, row + i) + left_of(work, 0, i, width, True)
                store(result, row + i, first_lanes(width - i, total, 0.0))


@kernel
def count_edges(counts: NDArray, x: NDArray, trusted: NDArray) -> None:
    """Add the squared gradients of every other trusted pixel to counts[direction, bin].

    The images are (channel, 1, height, stride), and the last row and column are not trusted.
    """
    channels, _, height, stride = x.shape
    for channel in range(channels):
        image, allowed = x[channel, 0], trusted[channel, 0]
        for y in range(height - 1):
            for i in range(y % 2, stride - 1, 2):
                if allowed[y, i]:
                    across, down = image[y, i + 1] - image[y, i], image[y + 1, i] - image[y, i]
                    bits = np.float32(across * across + down * down).view(np.uint32)
                    direction = 2 * (across * down > 0) + (abs(across) > abs(down))
                    counts[direction, (bits >> BIN_SHIFT) & (BINS - 1)] += 1


@kernel
def chosen_edges(out: NDArray, x: NDArray, trusted: NDArray, least: float) -> None:
    """out = (g across, g down, Lᵀg), for the trusted gradients g of squared length `least` or more.

    `trusted` is 0 or 1, and 0 on the last row and from the last column on.
    """
    image, allowed, result = address(x), address(trusted), address(out)
    channels, _, height, stride = x.shape
    down_at, sum_at = x.size, 2 * x.size
    out[:] = 0
    for channel in range(channels):
        for y in range(height - 1):
            row = (channel * height + y) * stride
            for at in range(row, row + stride - LANES, LANES):
                here = load(image, at)
                across, down = load(image, at + 1) - here, load(image, at + stride) - here
                kept = where_less(across * across + down * down, least, 0.0, load(allowed, at))
                across, down = kept * across, kept * down
                store(result, at, across)
                store(result, down_at + at, down)
                store(result, sum_at + at, load(result, sum_at + at) - across - down)
                store(result, sum_at + at + stride, down)
            for at in range(row, row + stride - LANES, LANES):
                store(result, sum_at + at + 1, load(result, sum_at + at + 1) + load(result, at))


@kernel
def quadratic_step(
    spectrum: NDArray, anchor: NDArray, metric: NDArray, laplacian: NDArray, weight: float
) -> None:
    """spectrum ← (metric·anchor + weight·spectrum)/(metric + weight·laplacian).

    This is the quadratic step of half-quadratic splitting. The multipliers are real.
    """
    moving, fixed = address(spectrum), address(anchor)
    power, eigenvalues = address(metric), address(laplacian)
    for channel in range(len(spectrum)):
        for i in range(0, metric.size, LANES):
            own = load(power, i)
            inverse = 1.0 / (own + weight * load(eigenvalues, i))
            real = 2 * (channel * metric.size + i)
            for at in (real, real + LANES):
                store(moving, at, inverse * (own * load(fixed, at) + weight * load(moving, at)))


@kernel
def nonnegative_sweeps(psf: NDArray, slope: NDArray, gram: NDArray, sweeps: int) -> None:
    """Projected Gauss-Seidel on a quadratic over psf ≥ 0, whose Hessian convolves with `gram`.

    `gram` has 2n − 1 rows for the n of `psf`. `slope` holds the gradient and is kept up to date.
    The rows of both are padded to a whole number of vectors. Entries that stay at zero are skipped,
    and most do.
    """
    gradient, hessian = address(slope), address(gram)
    side, stride, span = len(psf), slope.shape[1], gram.shape[1]
    inverse = 1 / gram[side - 1, side - 1]
    for _ in range(sweeps):
        for y in range(side):
            for x in range(side):
                move = max(-slope[y, x] * inverse, -psf[y, x])
                if move == 0:
                    continue
                psf[y, x] += move
                for row in range(side):
                    source = (side - 1 - y + row) * span + side - 1 - x
                    for i in range(0, stride, LANES):
                        at = row * stride + i
                        store(gradient, at, load(gradient, at) + move * load(hessian, source + i))
