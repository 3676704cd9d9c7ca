"""Total-variation reconstruction from any linear measurement."""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imgrecon.api.result import Result
from imgrecon.common import checks
from imgrecon.common.notices import notify
from imgrecon.common.units import decibels
from imgrecon.options import PRECISIONS
from imgrecon.pipeline.watching import Step
from imgrecon.solvers.base import Status
from imgrecon.solvers.primal_dual import MeasuredTV, first_guess, gram_spectrum
from imgrecon.splitting import Linear, State, iterate
from imgrecon.splitting.linear import as_linear
from imgrecon.splitting.points import as_point, norm, same_axes
from imgrecon_kernels.gradient import gradient

__all__ = ["reconstruct"]


def reconstruct(
    operator: Any,
    data: ArrayLike,
    shape: int | Sequence[int],
    *,
    weight: float = 0.0,
    bounds: tuple[float | None, float | None] | None = None,
    truth: ArrayLike | None = None,
    callback: Callable[[Step], object] | None = None,
    tol: float = 1e-4,
    max_iter: int = 2000,
    precision: str = "single",
) -> Result:
    """The real image that minimises ½‖Kx − b‖² + weight·TV(x), for any linear K.

    Parameters
    ----------
    operator : matrix, operator or `imgrecon.splitting.Linear`
        K: a dense or sparse matrix, or anything with `matvec` and `rmatvec` (SciPy, PyLops),
        acting on the image flattened in C order. It may be complex.
    data : array_like
        b, with as many values as K gives. Integers are taken as they are.
    shape : tuple of int
        Of the image: one to three axes.
    weight : float
        0 gives the image of least TV among the best fits. Noisy data need a positive weight.
    bounds : (low, high), optional
        Limits on the pixels; either may be None.
    truth : array_like, optional
        Records "isnr", "residual" (‖Kx − b‖) and "tv" at each step. The ISNR is the gain over
        `data` if that is a real array of the image's shape, and else over the best multiple of Kᵀb.
    callback : callable, optional
        Called after each step with an object that has `iteration`, `residual` and `image`.
        A true result stops the run.
    tol : float
        Bounds the root mean square of the optimality residual, relative to the image's range.
    max_iter : int
    precision : {"single", "double"}
        Of the arithmetic and of the image.

    Returns
    -------
    Result

    Examples
    --------
    >>> signal = np.repeat([1.0, 3.0], 4)
    >>> observed = np.eye(8)[[0, 3, 4, 7]]
    >>> reconstruct(observed, observed @ signal, 8).image.round(2)
    array([1., 1., 1., 1., 3., 3., 3., 3.], dtype=float32)
    """
    real = PRECISIONS[checks.choice("precision", precision, PRECISIONS)]
    weight, (low, high) = (
        checks.number("weight", weight, low=0),
        checks.interval(bounds, may_be_a_point=True),
    )
    K, ones = as_linear(operator), np.ones(_image_shape(shape))
    b = _measurements(K, data, ones)
    if truth is not None:
        truth = as_point(truth, "truth")
        if truth.shape != ones.shape:
            raise ValueError(f"truth has shape {truth.shape}; give the image's, {ones.shape}")

    # Solve for (x − offset)/scale under K/gain, so that no constant depends on the user's units.
    spectrum = gram_spectrum(K, ones)
    gain = math.sqrt(spectrum.mean())
    offset, guess = first_guess(K, b, spectrum)
    outside = max(low - offset, offset - high, 0.0)
    scale = float(np.ptp(guess)) + outside + 1e-6 * abs(offset) or 1.0
    measured = np.result_type(real, 1j) if np.iscomplexobj(b) else real
    method = MeasuredTV(
        Linear(lambda x: (K(x) / gain).astype(measured, copy=False), lambda r: K.adjoint(r) / gain),
        ((b - offset * K(ones)) / (gain * scale)).astype(measured),
        weight / (gain**2 * scale),
        None
        if (low, high) == (-math.inf, math.inf)
        else ((low - offset) / scale, (high - offset) / scale),
        spectrum / gain**2,
    )

    def image(x: NDArray) -> NDArray:
        return np.clip(offset + scale * x, low, high)

    def watch(state: State) -> Any:
        step = Step(int(state.t), method.residual(state), lambda: image(state.solution))
        return callback is not None and callback(step)

    probes = {} if truth is None else _probes(K, b, truth, data)
    record = {name: lambda s, f=f: f(image(s.solution)) for name, f in probes.items()}
    start = (guess / scale).astype(real)
    run = iterate(
        method, start, max_iter, tol=tol, record=record, callback=watch if callback else None
    )
    # A run that diverges at once has only its start, with the duals, to show.
    restored = image(run.solution if run.t else start)
    history = {name: run.history[name] for name in record}
    return Result(restored, weight, int(run.t), cast(Status, run.status), history)


def _image_shape(shape: Any) -> tuple[int, ...]:
    sizes = tuple(shape) if np.iterable(shape) else (shape,)
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"shape is {shape}; give one to three sizes")
    return tuple(checks.count("a size in shape", size) for size in sizes)


def _measurements(K: Linear, data: ArrayLike, like: NDArray) -> NDArray:
    """The data in the shape and kind of K's results, once K is seen to fit them and its adjoint."""
    if np.ma.is_masked(data):
        raise ValueError("data has masked values; leave those rows out of the operator and data")
    b = as_point(np.asarray(data), "data")
    probe = np.random.default_rng(0).standard_normal(like.shape)
    result = np.asarray(K(probe))
    if result.size != b.size:
        raise ValueError(
            f"the operator gives {result.size} values and data has {b.size}; match them"
        )
    if not same_axes(b.shape, result.shape):
        raise ValueError(
            f"the operator gives shape {result.shape} and data has {b.shape}; match them"
        )
    if np.iscomplexobj(b) and not np.iscomplexobj(result):
        raise TypeError("data is complex but the operator is real; reconstruct each part by itself")
    energy = norm(result.astype(complex)) ** 2
    if not 0 < energy < math.inf:
        raise ValueError("the operator returns only zeros, or NaN or infinity; check its entries")
    ratio = np.vdot(probe, K.adjoint(result, like)) / energy
    if not abs(ratio - 1) < 1e-3:
        notify(
            f"the operator's adjoint does not match it: ⟨x, KᵀKx⟩ is {ratio:.4g} times ‖Kx‖²; "
            "the result may be wrong, so check the adjoint's scale and direction"
        )
    return b.reshape(result.shape).astype(np.result_type(result, float))


def _probes(
    K: Linear, b: NDArray, truth: NDArray, data: ArrayLike
) -> dict[str, Callable[[NDArray], float]]:
    baseline = np.asarray(data)
    if baseline.shape != truth.shape or np.iscomplexobj(b):
        back = K.adjoint(b, np.empty(truth.shape))
        baseline = back * (norm(back) / (norm(K(back)) or 1.0)) ** 2
    before = norm(truth - baseline) ** 2
    return {
        "isnr": lambda x: decibels(before, norm(truth - x) ** 2),
        "residual": lambda x: norm(K(x) - b),
        "tv": lambda x: float(np.linalg.norm(gradient(x), axis=0).sum(dtype=float)),
    }
