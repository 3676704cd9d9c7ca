"""The default problem, in which the scene goes on beyond the frame, for each peer that can pose it.

All solve on imgrecon's grid, with the frame in its first corner, and start from the same ramp.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchmarks.compare.libraries import scico_steps
from benchmarks.compare.periodic import ADMM_GRID, Shrinkage, gradient, gradient_adjoint, spectra
from benchmarks.compare.solver import stepwise
from benchmarks.problems import Problem

# The penalty on the split of Kx, or the like step in a primal-dual method.
_DATA_PENALTIES = [round(2 ** (k / 2), 5) for k in range(-20, 3)]


def padded(problem: Problem) -> tuple[NDArray, tuple[slice, slice]]:
    """The data on the grid, with a ramp between opposite edges; and where the frame lies."""
    image = problem.blurred
    frame = slice(image.shape[0]), slice(image.shape[1])
    for axis, side in enumerate(problem.psf.shape):
        gap = fft.next_fast_len(image.shape[axis] + side - 1, real=True) - image.shape[axis]
        ramp = np.linspace(image.take(-1, axis), image.take(0, axis), gap + 2, axis=axis)
        image = np.concatenate([image, ramp.take(range(1, gap + 1), axis)], axis, dtype=image.dtype)
    return image, frame


@stepwise(grid=ADMM_GRID | {"mu": _DATA_PENALTIES}, boundary="unknown")
def admm(
    problem: Problem, workers: int, rho: float, relax: float, start: str, mu: float
) -> Iterator[NDArray | None]:
    """Over-relaxed ADMM on the splits Lx and Kx: four transforms a step, all else in place.

    After Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the
    alternating direction method of multipliers".
    """
    data, frame = padded(problem)
    blur, laplacian = spectra(problem.psf, data.shape, workers)
    penalty = rho * problem.weight
    inverse = 1 / (mu * (np.square(blur.real) + np.square(blur.imag)) + penalty * laplacian)
    data_gain, prior_gain = mu * inverse * blur.conj(), (penalty * inverse).astype(blur.dtype)
    prior = Shrinkage(data, rho, relax, start)
    # As for the prior, the split and its scaled dual are kept as their sum.
    both, split, target = data.copy(), data.copy(), data.copy()
    dual, share = np.zeros_like(data), np.zeros_like(data)
    share[frame] = 1 / (1 + mu)
    yield None
    while True:
        spectrum = fft.rfft2(target, workers=workers)
        spectrum *= data_gain
        pull = fft.rfft2(prior.pull(), workers=workers)
        pull *= prior_gain
        spectrum += pull
        x = fft.irfft2(spectrum, data.shape, workers=workers)
        yield x[frame]
        prior.update(x)
        spectrum *= blur
        blurred = fft.irfft2(spectrum, data.shape, workers=workers)
        blurred -= split
        blurred *= relax
        both += blurred
        np.subtract(both, data, out=dual)
        dual *= share
        np.subtract(both, dual, out=split)
        np.subtract(split, dual, out=target)


@stepwise(
    needs=("scico",), iterates_like="numpy-admm", slack=1.6, compiles=True, boundary="unknown"
)
def scico(
    problem: Problem, workers: int, rho: float, relax: float, start: str, mu: float
) -> Iterator[Any]:
    """The same splits, with the frame as the weights of the loss."""
    import jax
    from scico import functional, linop, loss
    from scico.optimize.admm import ADMM, CircularConvolveSolver

    data, frame = padded(problem)
    seen = np.zeros_like(data)
    seen[frame] = 1
    with jax.disable_jit():
        b, kernel, mask = map(jax.numpy.asarray, (data, problem.psf, seen))
        centre = [side // 2 for side in kernel.shape]
        solver = ADMM(
            f=None,
            g_list=[
                loss.SquaredL2Loss(y=b, W=linop.Diagonal(mask)),
                problem.weight * functional.L21Norm(),
            ],
            C_list=[
                linop.CircularConvolve(kernel, b.shape, h_center=centre),
                linop.FiniteDifference(b.shape, circular=True),
            ],
            rho_list=[mu, rho * problem.weight],
            alpha=relax,
            x0=b,
            subproblem_solver=CircularConvolveSolver(),
        )
        solver.z_list[0] = b
        if start == "zero":
            solver.z_list[1] = jax.numpy.zeros_like(solver.z_list[1])
    for x in scico_steps(solver):
        yield x if x is None else np.asarray(x)[frame]


@stepwise(
    needs=("pylops", "pyproximal"),
    grid={
        "tau": [round(2 ** (k / 2), 5) for k in range(-18, -1)],
        "mu": _DATA_PENALTIES,
        "start": ["blurred", "wiener"],
    },
    boundary="unknown",
)
def pyproximal(
    problem: Problem, workers: int, tau: float, mu: float, start: str
) -> Iterator[NDArray | None]:
    """`PrimalDual` on the scene x and the data B of the whole grid, with B held to b in the frame.

    ½‖Kx − B‖² then has an exact proximal step, which keeps the blur's conditioning out of the step
    size. The primal step is tau/weight for x, and B is scaled so that its own is 1/mu.
    """
    from pylops import FunctionOperator
    from pyproximal import L21, Box, ProxOperator, VStack
    from pyproximal.optimization.cls_primaldual import PrimalDual

    data, frame = padded(problem)
    shape, size, step = data.shape, data.size, tau / problem.weight
    blur, laplacian = spectra(problem.psf, shape, workers)
    gram = np.square(blur.real) + np.square(blur.imag)
    scale, norm = (mu * step) ** -0.5, 8**0.5
    gain = (step / (1 + step * gram + 1 / mu)).astype(blur.dtype)
    adjoint = blur.conj()

    class DataTerm(ProxOperator):
        def __call__(self, x: NDArray) -> bool:
            return False  # PyProximal's way to say that a term has no value to log

        def prox(self, x: NDArray, tau: float) -> NDArray:
            pair = fft.rfft2(x.reshape(2, *shape), workers=workers)
            misfit = gain * (blur * pair[0] - scale * pair[1])
            pair[0] -= adjoint * misfit
            pair[1] += scale * misfit
            return fft.irfft2(pair, shape, workers=workers).ravel()

    def forward(pair: NDArray) -> NDArray:
        out = np.empty((3, *shape), data.dtype)
        gradient(pair[:size].reshape(shape), out[:2])
        np.multiply(pair[size:], norm, out=out[2].ravel())
        return out.ravel()

    def backward(duals: NDArray) -> NDArray:
        out = np.empty((2, *shape), data.dtype)
        gradient_adjoint(duals[: 2 * size].reshape(2, *shape), out[0])
        np.multiply(duals[2 * size :], norm, out=out[1].ravel())
        return out.ravel()

    low, high = (np.full_like(data, limit) for limit in (-np.inf, np.inf))
    low[frame] = high[frame] = norm / scale * problem.blurred
    terms = [L21(ndim=2, sigma=problem.weight), Box(low.ravel(), high.ravel())]
    first = data
    if start == "wiener":
        spectrum = adjoint * fft.rfft2(data, workers=workers)
        first = fft.irfft2(spectrum / (gram + 16 * problem.weight * laplacian), shape)
    solver = PrimalDual()
    state = solver.setup(
        DataTerm(),
        VStack(terms, nn=[2 * size, size]),
        FunctionOperator(forward, backward, 3 * size, 2 * size, dtype=data.dtype),
        np.stack([first, data / scale]).ravel(),
        step,
        0.99 / (8 * step),
    )
    yield None
    while True:
        state = solver.step(*state)
        yield state[0][:size].reshape(shape)[frame]
