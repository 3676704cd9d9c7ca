"""The gradient, the divergence and the projection onto M, for arrays of any shape."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from imgrecon_kernels.jit import kernel


def gradient(
    x: NDArray,
    out: NDArray | None = None,
    *,
    periodic: bool = False,
    scales: Sequence[float] | None = None,
) -> NDArray:
    """Forward differences, stacked on a new first axis. The last one wraps or is zero.

    `scales` multiplies the differences, and picks the trailing axes that get one.
    """
    x = np.ascontiguousarray(x)
    scales = (1.0,) * x.ndim if scales is None else scales
    out = _destination(out, (len(scales), *x.shape), x.dtype)
    for axis, scale in enumerate(scales, -len(scales)):
        lines = math.prod(x.shape[:axis])
        step = math.prod(x.shape[axis:][1:])
        source, target = x.reshape(lines, -1), out[axis].reshape(lines, -1)
        _difference(source, target, step, x.dtype.type(scale), periodic)
    return out


def divergence(
    y: NDArray,
    out: NDArray | None = None,
    *,
    periodic: bool = False,
    scales: Sequence[float] | None = None,
) -> NDArray:
    """Minus the adjoint of `gradient`."""
    y = np.ascontiguousarray(y)
    scales = (1.0,) * len(y) if scales is None else scales
    out = _destination(out, y.shape[1:], y.dtype)
    out.fill(0)
    for axis, scale in enumerate(scales, -len(scales)):
        lines = math.prod(out.shape[:axis])
        step = math.prod(out.shape[axis:][1:])
        source, target = y[axis].reshape(lines, -1), out.reshape(lines, -1)
        _add_backward_difference(source, target, step, y.dtype.type(scale), periodic)
    return out


def project(y: NDArray, radius: float = 1.0, out: NDArray | None = None) -> NDArray:
    """Shorten each pixel's vector, which lies along the first axis, to at most `radius`."""
    y = np.ascontiguousarray(y)
    out = _destination(out, y.shape, y.dtype)
    factor = np.zeros(y[0].size, y.dtype)
    _project(y.reshape(len(y), -1), out.reshape(len(y), -1), factor, y.dtype.type(radius))
    return out


def _destination(out: NDArray | None, shape: tuple[int, ...], dtype: np.dtype) -> NDArray:
    if dtype not in (np.float32, np.float64):
        raise TypeError(f"the kernels take float32 or float64, not {dtype}")
    if out is None:
        return np.empty(shape, dtype)
    if out.shape != shape or out.dtype != dtype or not out.flags.c_contiguous:
        raise ValueError(f"out must be a contiguous {dtype} array of shape {shape}")
    return out


# Each loop runs over a slice from 0: LLVM vectorises it only when no index can be negative.


@kernel
def _difference(x: NDArray, out: NDArray, step: int, scale: float, periodic: bool) -> None:
    inner = x.shape[1] - step
    for line in range(len(x)):
        here, ahead, target = x[line], x[line, step:], out[line]
        for i in range(inner):
            target[i] = scale * (ahead[i] - here[i])
        last, target = x[line, inner:], out[line, inner:]
        ahead = here if periodic else last
        for i in range(step):
            target[i] = scale * (ahead[i] - last[i])


@kernel
def _add_backward_difference(
    y: NDArray, out: NDArray, step: int, scale: float, periodic: bool
) -> None:
    inner = y.shape[1] - step
    for line in range(len(y)):
        source, here, ahead = y[line], out[line], out[line, step:]
        for i in range(y.shape[1] if periodic else inner):
            here[i] += scale * source[i]
        for i in range(inner):
            ahead[i] -= scale * source[i]
        last = y[line, inner:]
        for i in range(step if periodic else 0):
            here[i] -= scale * last[i]


@kernel
def _project(y: NDArray, out: NDArray, factor: NDArray, radius: float) -> None:
    for component in range(len(y)):
        source = y[component]
        for i in range(len(factor)):
            factor[i] += source[i] * source[i]
    for i in range(len(factor)):
        length = np.sqrt(factor[i])
        factor[i] = radius / length if length > radius else 1
    for component in range(len(y)):
        source, target = y[component], out[component]
        for i in range(len(factor)):
            target[i] = factor[i] * source[i]
