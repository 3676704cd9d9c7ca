"""The inner loops of blind estimation. Images and spectra are laid out as in `duals` and `fft`."""

from numpy.typing import NDArray

from imgrecon_kernels.duals import left_of, neighbours, right_of
from imgrecon_kernels.jit import kernel
from imgrecon_kernels.lanes import LANES, address, first_lanes, load, store, where_less


@kernel
def strong_edges(out: NDArray, x: NDArray, rows: NDArray, width: int, least: float) -> None:
    """out = Lᵀg, where g is the wrapped gradient Lx with every squared length under `least` zeroed.

    `rows` is scratch of two rows.
    """
    image, result, work = address(x), address(out), address(rows)
    channels, _, height, stride = x.shape
    for channel in range(channels):
        # The last row comes first too, since the first row needs its differences.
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
def blend(spectrum: NDArray, anchor: NDArray, metric: NDArray, rough: NDArray, pull: float) -> None:
    """spectrum ← (metric·anchor + pull·spectrum)/(metric + pull·rough), with real multipliers."""
    moving, fixed = address(spectrum), address(anchor)
    power, eigenvalues = address(metric), address(rough)
    for channel in range(len(spectrum)):
        for i in range(0, metric.size, LANES):
            own = load(power, i)
            inverse = 1.0 / (own + pull * load(eigenvalues, i))
            real = 2 * (channel * metric.size + i)
            for at in (real, real + LANES):
                store(moving, at, inverse * (own * load(fixed, at) + pull * load(moving, at)))


@kernel
def nonnegative_sweeps(psf: NDArray, slope: NDArray, gram: NDArray, sweeps: int) -> None:
    """Gauss-Seidel on a quadratic over psf ≥ 0, whose Hessian is the convolution with `gram`.

    `gram` has 2n − 1 rows for the n of `psf`, and `slope` holds the gradient and is kept up to
    date. The rows of both go on to a whole number of vectors. An entry that stays at zero costs
    nothing, and most do.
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
