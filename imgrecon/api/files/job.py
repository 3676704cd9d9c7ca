"""One file's way through `deblur_file`: read it, refuse what must fail, solve, write."""

import json
import math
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
from imgrecon.api.arrangement import Arrangement
from imgrecon.api.deblur import checked_truth, deblur
from imgrecon.api.files import output_type, stores
from imgrecon.api.files.batch import Batch
from imgrecon.api.files.masks import given_mask, visible_part, with_holes_of
from imgrecon.api.files.reader import Reader, needs_decoding
from imgrecon.api.files.record import record_of, tells_of_deblurring
from imgrecon.api.files.reports import Reports
from imgrecon.api.files.saved_psf import check_psf_fits
from imgrecon.api.files.selection import Part, Selection
from imgrecon.api.files.sheet import at_strengths
from imgrecon.api.files.white import Stretch
from imgrecon.api.psf_source import PsfSource
from imgrecon.api.result import Result
from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.atomic import check_distinct, check_writable
from imgrecon.io.errors import about
from imgrecon.io.parts import part_of
from imgrecon.io.stores import add_record, is_store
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
    record : dict
        How the output was made, as its file holds it.
    """

    isnr: float | None = field(default=None, repr=False)
    seconds: float = field(default=0.0, repr=False)
    record: dict[str, Any] = field(default_factory=dict, repr=False)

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
    selection: Selection
    spacing: Any
    dtype: np.dtype | None
    mask: Any
    truth: Any
    history: bool | None
    reports: Reports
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
                    lazily = self.selection and is_store(self.input)
                    source = (self.reader.open_store if lazily else self.reader.read)(self.input)
                    waiting_since = time.perf_counter()
                    cores = self.batch.take_cores(math.prod(source.shape), until_done)
                start += time.perf_counter() - waiting_since
                result = self._in_memory(source, cores)
        return replace(result, seconds=time.perf_counter() - start)

    def _check_outputs(self) -> None:
        reports = self.reports.checked_paths()
        companions = [p for p in (self.mask, self.truth) if isinstance(p, str | os.PathLike)]
        check_distinct([self.input, *self.psf.files, *companions], [self.output, *reports])
        for path in reports:
            check_writable(path)
        check_output(self.output)

    def _streams(self) -> bool:
        """Whether the work can go chunk by chunk."""
        watched = self.truth is not None or self.history or self.keywords.get("callback")
        needs_whole = (
            watched
            or self.selection
            or self.reports.sheet
            or (self.reports.saved_psf and self.psf.estimated)
        )
        return is_store(self.input) and self.output.suffix.lower() == ".zarr" and not needs_whole

    def _in_memory(self, source: io.Picture | io.Store, cores: int) -> FileResult:
        part, arrangement = self._part_of(source)
        picture = part.picture
        kept = part_of(picture, part.inner)
        check_output(self.output, kept)
        stretch, dtype = Stretch(picture), output_type.working_type(picture, self.dtype)
        truth = self._truth_for(part, source.shape)
        pixels, mask = visible_part(picture, arrangement)
        whole = replace(arrangement, stored=source.axes)
        given = given_mask(self.mask, whole, source.shape, self.reader.max_pixels)
        if (given := part.of(given, source.shape)) is not None:
            mask = given if mask is None else np.where(mask, given, False)
        pixels = arrangement.arrange(pixels)
        keywords = stretch.keywords(self._keywords(picture, arrangement, mask, cores), dtype)
        if part.kept:
            keywords["crop"] = [part.kept.get(letter, slice(None)) for letter in arrangement.space]
        if self.scheduler:
            result = stores.on_cluster(arrangement, pixels, self.output, self.scheduler, keywords)
        else:
            # Following the ISNR at each step costs time, so it can be switched off.
            followed = truth if self.history is not False or self.reports.plot else None
            watch = {
                "truth": arrangement.arrange(stretch.apply(followed)),
                "history": bool(self.history),
            }
            result = deblur(pixels, arrangement.psf, **keywords | watch)

        image, isnr = stretch.undo(arrangement.unarrange(result.image), dtype), None
        if truth is not None:
            before = np.nan_to_num(kept.image.astype(float), nan=0.0, posinf=0.0, neginf=0.0)
            isnr = metrics.isnr(truth[part.inner], before, image.astype(float))
        finished = with_holes_of(kept, output_type.finished(kept, image, self.dtype))
        repeating = self._repeating(stretch.undo_keywords(result.keywords))
        done = FileResult.of(result, image=finished.image, isnr=isnr, keywords=repeating)
        done = self._with_record(done, arrangement, picture)
        # A second array would surprise the readers of an .npy.
        record = "" if self.output.suffix.lower() == ".npy" else json.dumps(done.record)
        panels = at_strengths(pixels, arrangement, result, keywords) if self.reports.sheet else None
        with self.batch.writing():
            self.reports.write(arrangement, kept, (kept.image, image), result, panels)
            # Last, so that an output that exists is the sign that all is done.
            io.write(
                self.output, replace(finished, metadata=replace(finished.metadata, record=record))
            )
        return done

    def _part_of(self, source: io.Picture | io.Store) -> tuple[Part, Arrangement]:
        """Only the PSF tells whether the planes around the chosen ones are needed."""
        points = self.psf.points_at_picture
        part = self.selection.part(source, "ZYX", points)
        places = zip(source.axes, part.place, source.shape, strict=True)
        taken = [(at, n) for letter, at, n in places if letter in "CS" and isinstance(at, int)]
        arrangement = self._arrangement(part.picture, *taken)
        if "Z" in part.kept and "Z" not in arrangement.space:
            part = self.selection.part(source, "YX", points)
        return part, arrangement

    def _store_to_store(self, cores: int) -> FileResult:
        store = self.reader.open_store(self.input)
        arrangement = self._arrangement(store)
        mask = given_mask(self.mask, arrangement, store.shape, self.reader.max_pixels)
        keywords = self._keywords(store, arrangement, mask, cores) | {
            "dtype": output_type.streamed_type(store.dtype, self.dtype),
            "scheduler": self.scheduler,
        }
        result = stores.store_to_store(arrangement, store, self.output, keywords)
        done = FileResult.of(result, keywords=self._repeating(result.keywords))
        done = self._with_record(done, arrangement, store)
        add_record(self.output, json.dumps(done.record))
        self.reports.write(arrangement, store, (store.array, result.image), result)
        return done

    def _with_record(
        self, result: FileResult, arrangement: Arrangement, source: io.Picture | io.Store
    ) -> FileResult:
        given, earlier = self.keywords | {"mask": self.mask}, source.metadata.record
        return replace(result, record=record_of(result, self.psf, arrangement.psf, given, earlier))

    def _repeating(self, used: dict[str, Any]) -> dict[str, Any]:
        """From the keywords that repeat the solve, those that repeat the file."""
        own = {
            "axes": self.reader.axes,
            "channel_axis": self.reader.channel_axis,
            "series": self.reader.series,
            "crop": None,
            **self.selection.keywords,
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

    def _arrangement(
        self, source: io.Picture | io.Store, taken: tuple[int, int] | None = None
    ) -> Arrangement:
        arrangement = Arrangement.of(source, self.psf, self.spacing, taken)
        if self.psf.given is None and "Z" in source.axes:
            notify(
                "an estimated blur is 2-D, so the planes of this stack are deblurred one by one; "
                "for a microscope's own 3-D blur, give " + keyword("psf", "widefield")
            )
        if tells_of_deblurring(source.metadata.record):
            notify("its record says that imgrecon has already deblurred this picture")
        if self.reports.saved_psf:
            psf = Loaded(np.ones((1, 1)), False) if self.psf.estimated else arrangement.psf
            check_psf_fits(self.reports.saved_psf, psf)
        return arrangement

    def _truth_for(self, part: Part, whole: tuple[int, ...]) -> NDArray | None:
        """In the picture's units."""
        picture = part.picture
        if not isinstance(self.truth, str | os.PathLike):
            given = None if self.truth is None else np.asarray(self.truth)
            return checked_truth(part.of(given, whole), picture.image)
        truth = replace(self.reader, series=None).read(self.truth)
        sharp = part.of(truth.image, whole)
        with about(Path(self.truth)):
            whites = [p.metadata.white for p in (picture, truth)]
            if any(whites) and "f" not in (picture.dtype.kind, truth.dtype.kind):
                scaled = sharp * (picture.white / truth.white)
                return checked_truth(scaled, picture.image.astype(float))
            return checked_truth(sharp, picture.image)
