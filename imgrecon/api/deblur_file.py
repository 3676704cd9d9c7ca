"""The front door for files: `deblur_file`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from difflib import get_close_matches
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from imgrecon import io
from imgrecon.api.deblur import deblur
from imgrecon.api.files.batch import Batch
from imgrecon.api.files.job import FileJob, FileResult
from imgrecon.api.files.reader import Reader
from imgrecon.api.files.reports import Reports
from imgrecon.api.files.selection import Selection, planes_of
from imgrecon.api.psf_source import PsfSource
from imgrecon.common.messages import keyword
from imgrecon.common.threads import thread_count
from imgrecon.io.errors import PathLike, local_path
from imgrecon.options import Crop, Options


def deblur_file(
    input: PathLike,
    output: PathLike,
    psf: Any = None,
    *,
    axes: str | None = None,
    channel_axis: int | None = None,
    series: int | str | None = None,
    channel: int | str | None = None,
    time: int | None = None,
    planes: int | str | slice | None = None,
    crop: Crop | None = None,
    spacing: float | Sequence[float] | None = None,
    max_pixels: int | None = io.MAX_PIXELS,
    dtype: DTypeLike | None = None,
    mask: PathLike | ArrayLike | None = None,
    mend_psf: bool = False,
    truth: PathLike | ArrayLike | None = None,
    history: bool | None = None,
    plot: PathLike | None = None,
    sheet: PathLike | None = None,
    save_psf: PathLike | None = None,
    scheduler: str | None = None,
    workers: int | Batch | None = None,
    progress: Callable[[float], object] | None = None,
    **keywords: Any,
) -> FileResult:
    """Deblur a file into another, as ``imgrecon deblur`` does.

    The file's own axes, voxel size and white level are used. Alpha and metadata are kept, and
    colour under transparent pixels is ignored. The output appears whole or not at all. From a Zarr
    store to a Zarr store, the work goes chunk by chunk.

    Parameters
    ----------
    input, output : str or path
        The output's extension chooses its format.
    psf : array, str, path or list, optional
        As for `deblur`, but an array has the axes (Z,) Y, X whatever the file's order, and then
        the channels if it has a kernel for each. ``"widefield"``, ``"confocal"`` and ``"airy"``
        take the numbers that they lack from the file.
    axes : str, optional
        A letter for each axis as stored, such as ``"TYX"``, in place of the file's.
    channel_axis : int, optional
        Marks the channels of a file that names no axes.
    series : int or str, optional
        The number, from 0, or the name of one of the file's several images.
    channel, time : int, optional
        Restore only this channel or time point, counted from 0. A channel may also be named.
    planes : int, str or slice, optional
        Restore only these along Z, as in ``"10:20"``, which leaves out plane 20.
    crop : str or sequence of slices, optional
        Restore only this part: a text WIDTHxHEIGHT+X+Y, or slices for the last of Z, Y and X.
    spacing : float or sequence of float, optional
        The voxel size along (Z,) Y, X in micrometres, in place of the file's.
    max_pixels : int or None
        Refuse a larger file. None lifts the limit.
    dtype : optional
        The output's type. Floats keep the input's units; integers are scaled so that white stays
        white, with a notice.
    mask, truth : path or array, optional
        As for `deblur`, in the file's axes. A mask is white or True where a pixel was observed.
    history : bool, optional
        Record the figures of each step; by default only if there is a truth.
    plot : path, optional
        Draw before, after and the PSF into this file.
    sheet : path, optional
        Draw the crop, or else the middle, at six strengths and with the PSF into this file.
    save_psf : path, optional
        Save the PSF that was used.
    scheduler : str, optional
        Solve on the Dask cluster at this address.
    mend_psf, workers, progress, **keywords
        As for `deblur`.

    Returns
    -------
    Result
        Its `image` is what was written; from store to store, the new Zarr array, not loaded.
        Its `keywords` are for this function. It also has `seconds`, the `record` that the output
        holds, and `isnr` if a truth was given.

    Examples
    --------
    >>> import tempfile, imgrecon
    >>> from skimage.data import camera
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     imgrecon.io.write(f"{folder}/in.png", imgrecon.blur(camera(), "disk:radius=4"))
    ...     result = imgrecon.deblur_file(f"{folder}/in.png", f"{folder}/out.png", "disk:radius=4")
    >>> result.status
    'converged'
    """
    source = psf if isinstance(psf, PsfSource) else PsfSource(psf, mend_psf)
    checked_here = {"spacing": spacing, "dtype": dtype, "history": history, "save_psf": save_psf}
    check_keywords(source, keywords | checked_here | {"scheduler": scheduler, "crop": crop})
    return FileJob(
        local_path(input),
        local_path(output),
        source,
        Reader(axes, channel_axis, series, max_pixels),
        Selection(channel, time, planes, crop),
        spacing=spacing,
        dtype=None if dtype is None else np.dtype(dtype),
        mask=mask,
        truth=truth,
        history=history,
        reports=Reports(*(None if p is None else local_path(p) for p in (plot, sheet, save_psf))),
        scheduler=scheduler,
        batch=workers if isinstance(workers, Batch) else Batch(thread_count(workers), files=1),
        progress=progress,
        keywords=keywords | {"mend_psf": mend_psf},
    ).run()


def check_keywords(psf: PsfSource, keywords: Mapping[str, Any]) -> None:
    """Refuse those keywords of `deblur_file` that are wrong whatever the file holds."""
    known = {*signature(deblur).parameters, *signature(deblur_file).parameters} - {"image"}
    for name in keywords.keys() - known:
        hint = "".join(f"; did you mean {close}?" for close in get_close_matches(name, known, 1))
        raise TypeError(f"deblur_file has no keyword {name!r}{hint}")
    Options(**{item.name: keywords[item.name] for item in fields(Options) if item.name in keywords})
    planes_of(keywords.get("planes"))
    if not keywords.get("scheduler"):
        return
    if keywords.get("crop") is not None:
        raise ValueError(keyword("crop") + " needs no cluster; leave out " + keyword("scheduler"))
    for name in ("history", "callback"):
        if keywords.get(name):
            raise ValueError(
                "a cluster reports no steps; leave out "
                + keyword(name)
                + " or "
                + keyword("scheduler")
            )
    if keywords.get("save_psf") and psf.estimated:
        raise ValueError("a cluster keeps no estimated PSF; save it with imgrecon psf estimate")
