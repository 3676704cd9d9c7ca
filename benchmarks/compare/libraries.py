"""The periodic problem in other libraries. Each is imported only when its entry runs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from benchmarks.compare.periodic import gradient, gradient_adjoint, normal_equations
from benchmarks.compare.solver import Run, Watch, stepwise
from benchmarks.problems import Problem


def sporco(problem: Problem, workers: int, rho: float, relax: float, start: str) -> Run:
    import sporco.fft
    from sporco.admm.tvl2 import TVL2Deconv

    sporco.fft.pyfftw_threads = workers
    # SPORCO takes backward differences, which are forward ones on the picture turned by 180°,
    # and it has the kernel's origin at index 0.
    turned = problem.blurred[::-1, ::-1]
    data = np.roll(turned, [(side - 1) // 2 for side in problem.psf.shape], (0, 1))
    options = {
        "rho": rho * problem.weight,
        "RelaxParam": relax,
        "AutoRho": {"Enabled": False},
        "FastSolve": True,
    }
    if start == "blurred":
        split = np.stack([turned - np.roll(turned, 1, axis) for axis in (0, 1)], axis=-1)
        options |= {"Y0": split, "U0": np.zeros_like(split)}
    solver = TVL2Deconv(problem.psf[::-1, ::-1], data, problem.weight, TVL2Deconv.Options(options))

    def run(steps: int, watch: Watch | None) -> ArrayLike:
        solver.opt["MaxMainIter"] = steps
        if watch is not None:
            solver.opt["Callback"] = lambda state: watch(state.k + 1, state.X[::-1, ::-1])
        return solver.solve()[::-1, ::-1]

    return run


# SCICO's float32 rounding moves its own minimiser a little. It is not charged steps for that.
@stepwise(needs=("scico",), iterates_like="numpy-admm", slack=1.6, compiles=True)
def scico(problem: Problem, workers: int, rho: float, relax: float, start: str) -> Iterator[Any]:
    """JAX takes its number of threads from the process's affinity, not from `workers`."""
    import jax
    from scico import functional, linop, loss
    from scico.optimize.admm import ADMM, CircularConvolveSolver

    with jax.disable_jit():
        b, kernel = jax.numpy.asarray(problem.blurred), jax.numpy.asarray(problem.psf)
        centre = [side // 2 for side in kernel.shape]
        solver = ADMM(
            f=loss.SquaredL2Loss(y=b, A=linop.CircularConvolve(kernel, b.shape, h_center=centre)),
            g_list=[problem.weight * functional.L21Norm()],
            C_list=[linop.FiniteDifference(b.shape, circular=True)],
            rho_list=[rho * problem.weight],
            alpha=relax,
            x0=b if start == "blurred" else jax.numpy.zeros_like(b),
            subproblem_solver=CircularConvolveSolver(),
        )
    yield from scico_steps(solver)


def scico_steps(solver: Any) -> Iterator[Any]:
    """End the set-up, compile, then step.

    JAX compiles each new operator at its first use. So the solver is built with that turned off,
    and a discarded step does the compiling.
    """
    import jax

    first, split, dual = solver.x, solver.z_list.copy(), solver.u_list.copy()
    jax.block_until_ready([split, solver.subproblem_solver.A_lhs.h_dft])
    yield None
    solver.step()
    jax.block_until_ready(solver.u_list)
    solver.x, solver.z_list, solver.u_list = first, split, dual
    yield None
    while True:
        solver.step()  # solve() would add statistics to each step
        yield solver.x


@stepwise(
    needs=("pylops", "pyproximal"),
    grid={"tau": [round(2 ** (k / 2), 5) for k in range(-16, -1)], "start": ["blurred", "wiener"]},
)
def pyproximal(problem: Problem, workers: int, tau: float, start: str) -> Iterator[Any]:
    """The primal step is tau/weight, and the dual step the largest that is then allowed.

    PyProximal has no 2-D convolution term, nor PyLops a wrapped gradient, so both are supplied.
    An exact proximal step keeps the blur's conditioning out of the step size.
    """
    from pylops import FunctionOperator
    from pyproximal import L21, ProxOperator
    from pyproximal.optimization.cls_primaldual import PrimalDual

    b, step = problem.blurred, tau / problem.weight
    gram, laplacian, adjoint_data = normal_equations(problem, workers)
    gain = (1 / (1 + step * gram)).astype(adjoint_data.dtype)
    fixed = step * adjoint_data * gain

    class DataTerm(ProxOperator):
        def __call__(self, x: NDArray) -> bool:
            return False  # PyProximal's way to say that a term has no value to log

        def prox(self, x: NDArray, tau: float) -> NDArray:
            spectrum = fft.rfft2(x.reshape(b.shape), workers=workers)
            spectrum *= gain
            spectrum += fixed
            return fft.irfft2(spectrum, b.shape, workers=workers).ravel()

    differences = FunctionOperator(
        lambda x: gradient(x.reshape(b.shape), np.empty((2, *b.shape), b.dtype)).ravel(),
        lambda y: gradient_adjoint(y.reshape(2, *b.shape), np.empty_like(b)).ravel(),
        2 * b.size,
        b.size,
        dtype=b.dtype,
    )
    first = b
    if start == "wiener":
        spectrum = adjoint_data / (gram + 16 * problem.weight * laplacian)
        first = fft.irfft2(spectrum, b.shape, workers=workers)
    solver = PrimalDual()
    prior = L21(ndim=2, sigma=problem.weight)
    state = solver.setup(DataTerm(), prior, differences, first.ravel(), step, 0.99 / (8 * step))
    yield None
    while True:
        state = solver.step(*state)
        yield state[0].reshape(b.shape)


def wiener(problem: Problem, workers: int, balance: float) -> Run:
    from skimage.restoration import wiener as restore

    def run(steps: int, watch: Watch | None) -> ArrayLike:
        with fft.set_workers(workers):
            image = restore(problem.blurred, problem.psf, balance, clip=False)
        if watch is not None:
            watch(1, image)
        return image

    return run


def richardson_lucy(problem: Problem, workers: int) -> Run:
    """It takes the outside for black, so it gets a wrapped margin for the ringing to fall in."""
    from skimage.restoration import richardson_lucy as iterate

    margin = 2 * max(problem.psf.shape)
    padded = np.pad(np.maximum(problem.blurred, 0), margin, mode="wrap")

    def restore(steps: int) -> NDArray:
        with fft.set_workers(workers):
            image = iterate(padded, problem.psf, num_iter=steps, clip=False)
        return image[margin:-margin, margin:-margin]

    def run(steps: int, watch: Watch | None) -> ArrayLike:
        if watch is None:
            return restore(steps)
        # It has no callback: start afresh for 1, 2, 4, … steps.
        for count in (2**k for k in range(steps.bit_length())):
            if watch(count, image := restore(count)):
                break
        return image

    return run
