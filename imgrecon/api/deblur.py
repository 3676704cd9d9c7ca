"""The front door: `deblur`."""

from collections.abc import Callable, Sequence
from inspect import signature
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from imgrecon.api.result import Result
from imgrecon.api.unknown_psf import estimate, is_unknown, spec_of
from imgrecon.common.arrays import as_numpy
from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.common.threads import SERIAL, ThreadPool, thread_count
from imgrecon.common.units import in_units_of
from imgrecon.options import Bounds, Crop, Denoiser, Options, Switch
from imgrecon.pipeline.axes import check_image
from imgrecon.pipeline.in_memory import ImageRun
from imgrecon.pipeline.masks import pixels_and_mask
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.watching import Step, Watch
from imgrecon.psf import Grid
from imgrecon.solvers.base import Schedule


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str | PathLike | Sequence[str | PathLike] | Grid | None = None,
    *,
    weight: float | Literal["auto"] = "auto",
    strength: float = 1.0,
    prior: str = "auto",
    denoiser: Denoiser | None = None,
    boundary: str = "unknown",
    bounds: Bounds | None = None,
    mask: ArrayLike | None = None,
    noise: str = "auto",
    background: float = 0.0,
    gain: float | None = None,
    white: float | Literal["auto", False] = "auto",
    outliers: Switch = "auto",
    sky: Switch = "auto",
    balance: Switch = "auto",
    linear: bool = False,
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    mend_psf: bool = False,
    method: str = "fbf",
    schedule: Schedule | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    dtype: DTypeLike | None = None,
    precision: str = "single",
    tile: int | Sequence[int] | None = None,
    crop: Crop | None = None,
    resolution: float | Sequence[float] | None = None,
    workers: int | None = None,
    truth: ArrayLike | None = None,
    history: bool = False,
    callback: Callable[[Step], object] | None = None,
    progress: Callable[[float], object] | None = None,
) -> Result:
    """Make a blurred image sharp, by minimising a data term plus weight·TV(x).

    The data term is ½‖Kx − b‖², unless the keywords or the picture ask for another.

    Parameters
    ----------
    image : array
        Real numbers of any type. NaN and infinite pixels count as unobserved. It may be a torch
        tensor, or an xarray, whose dimensions then name the axes and give their spacing.
    psf : array, str, path or Grid, optional
        The blur: an array with its centre at ``size // 2``, a file, a text such as
        ``"disk:radius=6"``, a list of those two with one for each channel, or a `psf.Grid` for a
        blur that varies. ``"blind"`` and texts such as ``"motion:auto"`` estimate it from the
        image. Without one it is estimated as for ``"blind"``, with a notice.
        ``"blind:force"``, ``"blind:region=400x300+120+80"`` and ``"blind:streak=+312+140"`` help
        where that is refused.
    weight : float or "auto"
        Larger is smoother. Integer images count as divided by their type's maximum.
        0 gives the least TV among the exact fits, which suits only data without noise.
        With a number, the other keywords that are left at "auto" are off, but an integer type's
        maximum still counts as `white`.
    strength : float
        Multiplies the weight: 2 is smoother than the automatic choice, 0.5 sharper.
    prior : {"auto", "tv", "tv2", "learned"}
        ``"tv2"`` adds a second-order term, which avoids staircases in smooth shading.
        ``"learned"`` finishes TV's result with a small network, which gives 2-D photos a natural
        look but minimises no objective. ``"auto"`` takes ``"tv2"`` for a scene of hardly anything
        but shading, ``"learned"`` for an 8-bit photo with a ``"blind"`` PSF, and else ``"tv"``.
    denoiser : callable, optional
        ``denoiser(image, sigma)`` refines the result in six rounds. It gets floats in the image's
        axes and units, one frame or tile at a time and possibly on several threads, with the
        deviation of the noise to remove. It returns an array of the same shape.
    boundary : {"unknown", "reflect", "periodic"}
        How the scene goes on outside the frame.
    bounds : (low, high), optional
        In the image's units; either may be None. By default floats have none, and integers
        have their type's range, whose top is lifted around clipped highlights and for a wider
        `dtype`. With the automatic weight, a volume that is nowhere negative stays so.
    mask : array of bool, optional
        True where a pixel was observed; the others are filled in.
    noise : {"auto", "gaussian", "poisson"}
        With ``"poisson"`` the data term is the Kullback-Leibler divergence, and x ≥ 0.
        ``"auto"`` takes it where it expects a better picture, as for few photons.
    background : float
        For Poisson noise: a constant under the image, in its units, which the result leaves out.
    gain : float, optional
        For Poisson noise: the image's units for each photon. It tells the automatic weight the
        noise level, which is otherwise estimated.
    white : float, "auto" or False
        The level, in the image's units, from which on a pixel was clipped. By default an integer
        type's maximum, or where the values pile up at their top. False: none was clipped.
    outliers : bool or "auto"
        Leave out hot and dead pixels, cosmic rays and a margin filled with zeros.
    sky : bool or "auto"
        The scene is stars, spots or a specimen on an even ground, and is nowhere darker than that.
    balance : bool or "auto"
        Give frames, and channels of very different brightness, weights of their own.
    linear : bool
        Deblur an sRGB picture in linear light. Floats must have white at 1.
    channel_axis : int, optional
        TV couples the channels. By default, an extra last axis of at most 4 is colour; other
        extra axes are separate frames. A PSF with as many axes as the image has one per channel.
    spacing : sequence of float, optional
        The voxel size. Differences count per length of the finest axis.
    mend_psf : bool
        Remove a measured PSF's camera offset, and recentre it.
    method : {"fbf", "fbf-plain", "richardson-lucy"}
        ``"richardson-lucy"`` has no prior or weight. It chooses its number of steps, which
        `strength` steers, unless `max_iter` or `tol` is given.
        ``"fbf-plain"`` is the iteration with the published scalar step, for comparison.
    schedule : callable, optional
        ``schedule(k)`` gives (ε, β) for k = 1, 2, …. β stops at 1/weight if a weight is given.
    tol, max_iter : optional
        Stop when the fixed-point residual is under `tol`, or after `max_iter` steps. By default
        a solve ends within about 0.05 dB of the minimiser, and at the latest as with 1e-3 and 1000.
    dtype : optional
        The result's type, by default the input's. Values are rounded and saturated, not rescaled.
    precision : {"single", "double"}
        Of the arithmetic.
    tile : int or sequence of int, optional
        The size of the tiles, by default automatic; 0 solves the image whole.
    crop : str or sequence of slices, optional
        Restore only this part, with the PSF and weight of the whole: a text WIDTHxHEIGHT+X+Y, or
        slices for the last of the axes that the blur acts along.
    resolution : float or sequence of float, optional
        Show the result as a Gaussian of this full width at half maximum would, in pixels. Stars
        then stay round, and keep their flux.
    workers : int, optional
        Threads, by default one for each core. The result does not depend on them.
    truth : array, optional
        The sharp image. Adds ``"isnr"`` to the history, and implies `history`.
    history : bool
        Record ``"objective"``, ``"residual"``, ``"tv"``, ``"epsilon"``, ``"beta"`` and
        ``"fixed_point"`` at each step.
    callback : callable, optional
        Called after each step with an object that has `iteration`, `residual` and `image`.
        Returning True or 1 stops the run. All tiles are then held in memory together.
    progress : callable, optional
        Called often, from any thread, with the share of the work done. It may raise to cancel.

    Returns
    -------
    Result

    Examples
    --------
    >>> import imgrecon
    >>> from skimage.data import camera
    >>> blurred = imgrecon.blur(camera(), "disk:radius=4", noise_level=0.005, seed=0)
    >>> result = imgrecon.deblur(blurred, "disk:radius=4")
    >>> result.status, result.image.dtype.name
    ('converged', 'uint8')
    >>> imgrecon.metrics.isnr(camera(), blurred, result.image) > 3
    True
    """
    given = locals()
    options = Options(**{name: given[name] for name in Options.__dataclass_fields__})
    if hasattr(image, "dims") and (result := _of_labelled(dict(given))):
        return result
    threads = thread_count(workers)
    pixels, observed = pixels_and_mask(image, mask)
    sharp = checked_truth(truth, pixels)

    fitted: dict[str, float] = {}
    if estimating := is_unknown(psf):
        spec = None if psf is None else spec_of(psf)
        psf, fitted, progress = estimate(pixels, observed, spec, options, workers, progress)

    plan = Plan(pixels.shape, pixels.dtype, psf, options)
    if not estimating and plan.setup.verdict and plan.setup.verdict.refused:
        notify(
            "this PSF is the single pixel of an estimate that was refused, so it removes no blur; "
            "to estimate this picture's own, give " + keyword("psf", "blind")
        )
    with ThreadPool(threads) as pool:
        run = ImageRun(plan, pixels, observed, Watch(sharp, history, callback, progress), pool)
        restored, outcome = run.restore()
    figures = outcome.weight, outcome.iterations, outcome.status, run.history()
    used = plan.psf_as_given, fitted, run.model.keywords
    return Result(restored, *figures, *used, verdict=plan.setup.verdict)


def _of_labelled(given: dict[str, Any]) -> Result | None:
    from imgrecon.api.labelled import Labelled

    given = {name: given[name] for name in signature(deblur).parameters}
    if (labelled := Labelled.of(given["image"], given["psf"], given)) is None:
        return None
    arrangement, callback = labelled.arrangement, given["callback"]
    plain = {name: labelled.plain(given[name]) for name in ("image", "mask", "truth")}
    if callback is not None:
        plain["callback"] = lambda step: callback(
            Step(step.iteration, step.residual, lambda: arrangement.unarrange(step.image))
        )
    result = deblur(**given | plain | arrangement.keywords | {"psf": arrangement.psf})
    return labelled.restored(result, given["spacing"])


def starting_image(image: NDArray, psf: Any, **keywords: Any) -> NDArray:
    """Step 0 of `deblur` with these keywords."""
    plan = Plan(image.shape, image.dtype, psf, Options(**keywords))
    return ImageRun(plan, image, None, Watch(), SERIAL).start()


def checked_truth(truth: ArrayLike | None, image: NDArray) -> NDArray | None:
    if truth is None:
        return None
    sharp = np.asarray(as_numpy(truth))
    check_image(sharp, "the truth")
    if sharp.shape != image.shape:
        raise ValueError(
            f"the truth has shape {sharp.shape} and the image {image.shape}; they must be equal"
        )
    if not np.isfinite(sharp).all():
        raise ValueError("the truth holds NaN or infinite values; give a complete picture")
    return in_units_of(image, sharp)
