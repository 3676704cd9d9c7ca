"""The model as dense matrices and as a CVXPY problem, written without any of the package's code."""

import math
from functools import reduce
from itertools import combinations

import cvxpy as cp
import numpy as np
from scipy import fft, signal, sparse

SECOND_ORDER_SHARE = 0.3


def grid_of(shape, psf, boundary):
    if boundary != "unknown":
        return shape
    return tuple(fft.next_fast_len(n + k - 1, True) for n, k in zip(shape, psf.shape, strict=True))


def convolve(x, psf, boundary):
    """True convolution, with the centre at size // 2."""
    mode = "symmetric" if boundary == "reflect" else "wrap"
    padded = np.pad(x, [(k - 1 - k // 2, k // 2) for k in psf.shape], mode)
    return signal.convolve(padded, psf, "valid", "direct")


def blur_matrix(shape, psf, boundary):
    grid = grid_of(shape, psf, boundary)
    frame = tuple(slice(n) for n in shape)
    points = np.eye(math.prod(grid)).reshape(-1, *grid)
    return np.array([convolve(point, psf, boundary)[frame].ravel() for point in points]).T


def differences(grid, boundary, spacing=None):
    """One sparse matrix for each axis."""
    spacing = np.ones(len(grid)) if spacing is None else np.array(spacing) / min(spacing)
    matrices = []
    for axis, n in enumerate(grid):
        line = np.roll(np.eye(n), 1, axis=1) - np.eye(n)
        if boundary == "reflect":
            line[-1] = 0
        factors = [line / spacing[axis] if a == axis else sparse.eye(m) for a, m in enumerate(grid)]
        matrices.append(sparse.csr_array(reduce(sparse.kron, factors)))
    return matrices


def second_differences(first):
    return [d.T @ d for d in first] + [2**0.5 * a @ b for a, b in combinations(first, 2)]


def minimise(
    b,
    psf,
    weight,
    boundary,
    *,
    bounds=(None, None),
    mask=None,
    spacing=None,
    prior="tv",
    noise="gaussian",
    background=0.0,
    channels=False,
    weights=None,
    clipped=math.inf,
):
    """The minimiser on the frame, and the least objective. Channels, if any, come first.

    `weights` has the shape of `b`. Data from `clipped` up only penalise a darker model.
    """
    planes = b if channels else b[None]
    shape = planes.shape[1:]
    psfs = psf if psf.ndim > len(shape) else [psf] * len(planes)
    grid = grid_of(shape, psfs[0], boundary)
    seen = np.ones(math.prod(shape), bool) if mask is None else mask.ravel()
    xs = [cp.Variable(math.prod(grid)) for _ in planes]

    def total(matrices):
        return cp.sum(cp.norm(cp.vstack([d @ x for d in matrices for x in xs]), axis=0))

    first = differences(grid, boundary, spacing)
    objective = total(first)
    if prior == "tv2":
        objective += SECOND_ORDER_SHARE * total(second_differences(first))
    objective *= weight or 1
    constraints = []
    weights = np.ones(planes.shape) if weights is None else weights.reshape(planes.shape)
    for x, plane, kernel, own in zip(xs, planes, psfs, weights, strict=True):
        model = sparse.csr_array(blur_matrix(shape, kernel, boundary)[seen]) @ x + background
        data, w = plane.ravel()[seen], own.ravel()[seen]
        if len(saturated := np.flatnonzero(data >= clipped)):
            # Any excess over a clipped value can be taken off at no cost.
            excess = cp.Variable(len(saturated), nonneg=True)
            model = model - np.eye(len(data))[:, saturated] @ excess
        if weight == 0:
            constraints.append(model == data)
        elif noise == "poisson":
            objective += cp.sum(cp.multiply(w, cp.kl_div(data, model)))
        else:
            objective += cp.sum_squares(cp.multiply(np.sqrt(w), model - data)) / 2
        constraints += [x >= bounds[0]] if bounds[0] is not None else []
        constraints += [x <= bounds[1]] if bounds[1] is not None else []
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    images = np.array([x.value.reshape(grid)[tuple(slice(n) for n in shape)] for x in xs])
    return images if channels else images[0], problem.value
