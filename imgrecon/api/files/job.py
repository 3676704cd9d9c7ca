"""One file's way through `deblur_file`: read it, refuse what must fail, solve, write."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon import io, metrics
from imgrecon.api.deblur import checked_truth, deblur
from imgrecon.api.files import output_type, plots, stores
from imgrecon.api.files.arrangement import Arrangement
from imgrecon.api.files.batch import Batch
from imgrecon.api.files.masks import given_mask, visible_part, with_holes_of
from imgrecon.api.files.psf_source import PsfSource
from imgrecon.api.files.reader import Reader, needs_decoding
from imgrecon.api.files.saved_psf import check_psf_fits, check_psf_suffix, save_psf
from imgrecon.api.files.views import as_srgb, view
from imgrecon.api.files.white import Stretch
from imgrecon.api.result import Result
from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.common.units import full_scale
from imgrecon.io.atomic import check_distinct, check_writable
from imgrecon.io.errors import about
from imgrecon.io.stores import is_store
from imgrecon.io.writing import check_output
from imgrecon.psf.arguments import listed
from imgrecon.psf.loading import Loaded


@dataclass(frozen=True, eq=False)
class FileResult(Result):
    """A `Result` whose image is the one that was written, in the file's axes.

    Attributes
    ----------
    isnr : float or None
        In dB, if a truth was given.
    seconds : float
        For reading, solving and writing.
    """

    isnr: float | None = field(default=None, repr=False)
    seconds: float = field(default=0.0, repr=False)

    @classmethod
    def of(cls, result: Result, **changes: Any) -> "FileResult":
        return cls(**{item.name: getattr(result, item.name) for item in fields(result)} | changes)


@dataclass(frozen=True, eq=False)
class FileJob:
    """The arguments of `deblur_file`, which documents them. `keywords` are those for `deblur`."""

    input: Path
    output: Path
    psf: PsfSource
    reader: Reader
    spacing: Any
    dtype: np.dtype | None
    mask: Any
    truth: Any
    history: bool | None
    plot: Path | None
    saved_psf: Path | None
    scheduler: str | None
    batch: Batch
    progress: Callable[[float], object] | None
    keywords: dict[str, Any]

    def run(self) -> FileResult:
        self._check_outputs()
        with ExitStack() as until_done:
            if self._streams():
                cores = self.batch.take_cores(None, until_done)
                start = time.perf_counter()
                result = self._store_to_store(cores)
            else:
                with self.batch.entrance():
                    start = time.perf_counter()
                    picture = self.reader.read(self.input)
                    waiting_since = time.perf_counter()
                    cores = self.batch.take_cores(picture.image.size, until_done)
                start += time.perf_counter() - waiting_since
                result = self._in_memory(picture, cores)
        return replace(result, seconds=time.perf_counter() - start)

    def _check_outputs(self) -> None:
        if self.plot:
            plots.check_plot_suffix(self.plot)
        if self.saved_psf:
            check_psf_suffix(self.saved_psf)
        reports = [path for path in (self.plot, self.saved_psf) if path]
        companions = [p for p in (self.mask, self.truth) if isinstance(p, str | os.PathLike)]
        check_distinct([self.input, *self.psf.files, *companions], [self.output, *reports])
        for path in reports:
            check_writable(path)
        check_output(self.output)

    def _streams(self) -> bool:
        """Whether the work can go chunk by chunk."""
        watched = self.truth is not None or self.history or self.keywords.get("callback")
        needs_whole = watched or (self.saved_psf and self.psf.estimated)
        return is_store(self.input) and self.output.suffix.lower() == ".zarr" and not needs_whole

    def _in_memory(self, picture: io.Picture, cores: int) -> FileResult:
        check_output(self.output, picture)
        stretch, dtype = Stretch(picture), output_type.working_type(picture, self.dtype)
        arrangement, truth = self._arrangement(picture), self._truth_for(picture)
        pixels, mask = visible_part(picture, arrangement)
        given = given_mask(self.mask, arrangement, picture.shape, self.reader.max_pixels)
        if given is not None:
            mask = given if mask is None else np.where(mask, given, False)
        pixels = arrangement.arrange(pixels)
        keywords = stretch.keywords(self._keywords(picture, arrangement, mask, cores), dtype)
        if self.scheduler:
            result = stores.on_cluster(arrangement, pixels, self.output, self.scheduler, keywords)
        else:
            # Following the ISNR at each step costs time, so it can be switched off.
            if self.history is not False or self.plot:
                keywords["truth"] = arrangement.arrange(stretch.apply(truth))
            result = deblur(pixels, arrangement.psf, history=bool(self.history), **keywords)

        image, isnr = stretch.undo(arrangement.unarrange(result.image), dtype), None
        if truth is not None:
            before = np.nan_to_num(picture.image.astype(float), nan=0.0, posinf=0.0, neginf=0.0)
            isnr = metrics.isnr(truth, before, image.astype(float))
        finished = with_holes_of(picture, output_type.finished(picture, image, self.dtype))
        with self.batch.writing():
            self._write_reports(arrangement, picture, picture.image, image, result)
            # Last, so that an output that exists is the sign that all is done.
            io.write(self.output, finished)
        repeating = self._repeating(stretch.undo_keywords(result.keywords))
        return FileResult.of(result, image=finished.image, isnr=isnr, keywords=repeating)

    def _store_to_store(self, cores: int) -> FileResult:
        store = self.reader.open_store(self.input)
        arrangement = self._arrangement(store)
        mask = given_mask(self.mask, arrangement, store.shape, self.reader.max_pixels)
        keywords = self._keywords(store, arrangement, mask, cores) | {
            "dtype": output_type.streamed_type(store.dtype, self.dtype),
            "scheduler": self.scheduler,
        }
        result = stores.store_to_store(arrangement, store, self.output, keywords)
        self._write_reports(arrangement, store, store.array, result.image, result)
        return FileResult.of(result, keywords=self._repeating(result.keywords))

    def _repeating(self, used: dict[str, Any]) -> dict[str, Any]:
        """From the keywords that repeat the solve, those that repeat the file."""
        own = {
            "axes": self.reader.axes,
            "channel_axis": self.reader.channel_axis,
            "series": self.reader.series,
            "spacing": None if self.spacing is None else tuple(listed(self.spacing)),
            "dtype": None if self.dtype is None else self.dtype.name,
            "mask": os.fspath(self.mask) if isinstance(self.mask, str | os.PathLike) else None,
        }
        return {name: value for name, value in (used | own).items() if value is not None}

    def _keywords(
        self, source: io.Picture | io.Store, arrangement: Arrangement, mask: Any, cores: int
    ) -> dict[str, Any]:
        def progress(share: float) -> None:
            self.batch.check()
            if self.progress is not None:
                self.progress(share)

        own = {"mask": arrangement.arrange(mask), "workers": cores, "progress": progress}
        own["linear"] = needs_decoding(source, self.keywords.get("linear", False))
        return self.keywords | arrangement.keywords | own

    def _arrangement(self, source: io.Picture | io.Store) -> Arrangement:
        arrangement = Arrangement.of(source, self.psf, self.spacing)
        if self.psf.given is None and "Z" in source.axes:
            notify(
                "an estimated blur is 2-D, so the planes of this stack are deblurred one by one; "
                "for a microscope's own 3-D blur, give " + keyword("psf", "widefield")
            )
        if self.saved_psf:
            psf = Loaded(np.ones((1, 1)), False) if self.psf.estimated else arrangement.psf
            check_psf_fits(self.saved_psf, psf)
        return arrangement

    def _truth_for(self, picture: io.Picture) -> NDArray | None:
        """In the picture's units."""
        if not isinstance(self.truth, str | os.PathLike):
            return checked_truth(self.truth, picture.image)
        truth = replace(self.reader, series=None).read(self.truth)
        with about(Path(self.truth)):
            whites = [p.metadata.white for p in (picture, truth)]
            if any(whites) and "f" not in (picture.dtype.kind, truth.dtype.kind):
                scaled = truth.image * (picture.white / truth.white)
                return checked_truth(scaled, picture.image.astype(float))
            return checked_truth(truth.image, picture.image)

    def _write_reports(
        self,
        arrangement: Arrangement,
        source: io.Picture | io.Store,
        before: Any,
        after: Any,
        result: Result,
    ) -> None:
        psf = arrangement.psf
        if self.psf.estimated:
            psf = None if result.psf is None else Loaded(np.asarray(result.psf), False)
        if self.saved_psf and psf is not None:
            save_psf(self.saved_psf, psf, arrangement.spacing, arrangement.angular)
        if self.plot:
            inks = full_scale(source.dtype) if source.metadata.colour == "CMYK" else None
            views = [view(a, source.axes, arrangement.space, inks) for a in (before, after)]
            if source.metadata.linear:
                views = as_srgb(views)
            isnr = result.history.get("isnr")
            plots.draw_comparison(self.plot, views, psf, arrangement.spacing, result.weight, isnr)
