"""The `psf` argument of `deblur_file`, which becomes kernels only once a file is known."""

import os
import threading
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon import io
from imgrecon.api.unknown_psf import is_unknown
from imgrecon.io.axes import SPATIAL
from imgrecon.psf.acquisition import NO_IMAGE, Acquisition
from imgrecon.psf.estimated import EstimatedPSF, verdict_of
from imgrecon.psf.grid import Grid
from imgrecon.psf.kernel_array import are_planes, is_kernel_list, listed_kernels, torch_kernels
from imgrecon.psf.loading import (
    Loaded,
    as_signal,
    is_named,
    load_with_channels,
    mended_grid,
    one_or_several,
)
from imgrecon.psf.measured import mend
from imgrecon.psf.preparation import normalised, real_array
from imgrecon.psf.spec import is_spec, parse
from imgrecon.psf.transfer_function import check_is_no_otf

Spacing = tuple[float, ...] | None
_KEPT = 8  # sets of kernels; a stack's may take many megabytes


class PsfSource:
    """An array, a grid, a text, a file, or a text or file for each channel; or None.

    What is wrong with it whatever the image is refused at once. The kernels are built once for
    each voxel size, microscope and size of stack, so a batch shares one source.
    """

    def __init__(self, given: Any, mended: bool = False) -> None:
        if isinstance(given, list | tuple) and len(given) == 1 and is_named(given):
            [given] = given
        self.given, self.mended = given, mended
        names = [given] if isinstance(given, str | os.PathLike) else given
        is_list = is_named(names) or is_kernel_list(names)
        names = [name for name in names if isinstance(name, str | os.PathLike)] if is_list else []
        self.files = [Path(name) for name in names if not is_spec(name)]
        self.specs = [parse(str(name)) for name in names if is_spec(name)]
        self.points_at_picture = any({"region", "streak"} & set(s.parameters) for s in self.specs)
        self.estimated = is_unknown(given)
        self._built: dict[tuple[Spacing, Acquisition], Loaded | Grid] = {}
        self._lock = threading.Lock()

    def check(self) -> None:
        """Build all that does not depend on the image, for its refusals."""
        if not self.estimated and not any(spec.needs_image for spec in self.specs):
            self.kernels(None)

    @property
    def own_spacing(self) -> Any:
        """The voxel size that a text states."""
        stated = (spec.parameters["spacing"] for spec in self.specs if "spacing" in spec.parameters)
        return next(stated, None)

    def kernels(
        self,
        spacing: Spacing,
        image: io.Picture | io.Store | None = None,
        angular: bool | None = None,
    ) -> Loaded | Grid:
        """For an image with this voxel size, which may be `angular`."""
        if isinstance(self.given, Grid):
            return mended_grid(self.given) if self.mended else self.given
        acquisition = NO_IMAGE if image is None else self._acquisition(image, angular)
        if not is_named(self.given):
            return self._from_arrays(spacing, image, acquisition)
        with self._lock:
            if (spacing, acquisition) not in self._built:
                if len(self._built) == _KEPT:
                    del self._built[next(iter(self._built))]
                self._built[spacing, acquisition] = load_with_channels(
                    self.given, spacing, mended=self.mended, acquisition=acquisition
                )
            return self._built[spacing, acquisition]

    def _acquisition(self, image: io.Picture | io.Store, angular: bool | None) -> Acquisition:
        sizes = dict(zip(image.axes, image.shape, strict=True))
        space = tuple(sizes[letter] for letter in SPATIAL if letter in sizes)
        # Only a microscope's model depends on the size, so other files share their kernels.
        is_sized = len(space) == 3 and any(spec.is_microscope for spec in self.specs)
        stack = space if is_sized else None
        return Acquisition(image.metadata.optics, angular, "Z" not in sizes, stack, len(space) == 1)

    def _from_arrays(
        self, spacing: Spacing, image: io.Picture | io.Store | None, acquisition: Acquisition
    ) -> Loaded:
        sizes = {} if image is None else dict(zip(image.axes, image.shape, strict=True))
        if is_kernel_list(self.given):
            kernels = listed_kernels(self.given, spacing, acquisition)
            # For a stack with other channels than these, equal planes are a volume.
            is_for_channels = len(kernels) in (1, sizes.get("C"), sizes.get("S"))
            if "Z" in sizes and are_planes(kernels) and not is_for_channels:
                kernels = [np.stack(kernels)]
        else:
            kernels = _kernels_in(np.atleast_2d(real_array("the PSF", self.given)), sizes)
        for kernel in kernels:
            check_is_no_otf(kernel, tuple(sizes[letter] for letter in SPATIAL if letter in sizes))
        clean = mend if self.mended else normalised
        if verdict := verdict_of(self.given):
            return Loaded(EstimatedPSF.of(clean(kernels[0]), verdict), False)
        return one_or_several([clean(as_signal(k) if acquisition.signal else k) for k in kernels])


def _kernels_in(array: NDArray, sizes: dict[str, int]) -> list[NDArray]:
    """Its channels are its last axis, unless only torch's order fits the image's `sizes`."""
    counts = [sizes[letter] for letter in "CS" if letter in sizes]
    is_flat = "Z" not in sizes and bool(counts)
    if array.ndim != 4 or array.shape[-1] not in (1, *counts):
        for count in (1, *counts):
            if (kernels := torch_kernels(array, count)) is not None:
                return list(kernels)
    if array.ndim > 4:
        raise ValueError(f"the PSF has {array.ndim} axes; give at most Z, Y, X and channels")
    if array.ndim == 3 and is_flat and array.shape[-1] not in counts and len(array) in (1, *counts):
        return list(array)
    if array.ndim == 4 or (array.ndim == 3 and is_flat):
        return list(np.moveaxis(array, -1, 0))
    return [array]
