"""The `psf` argument of `deblur_file`, which becomes kernels only once a file is known."""

import os
import threading
from pathlib import Path
from typing import Any

import numpy as np

from imgrecon import io
from imgrecon.api.files.reader import Spacing
from imgrecon.api.unknown_psf import is_unknown
from imgrecon.io.axes import SPATIAL
from imgrecon.psf.acquisition import NO_IMAGE, Acquisition
from imgrecon.psf.grid import Grid
from imgrecon.psf.loading import Loaded, is_named, load_with_channels, mended_grid, stacked
from imgrecon.psf.measured import mend
from imgrecon.psf.preparation import normalised, real_array
from imgrecon.psf.spec import is_spec, parse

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
        names = names if is_named(names) else []
        self.files = [Path(name) for name in names if not is_spec(name)]
        self.specs = [parse(str(name)) for name in names if is_spec(name)]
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
        if not is_named(self.given):
            return self._from_array(image)
        acquisition = NO_IMAGE if image is None else self._acquisition(image, angular)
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

    def _from_array(self, image: io.Picture | io.Store | None) -> Loaded:
        array = np.atleast_2d(real_array("the PSF", self.given))
        if array.ndim > 4:
            raise ValueError(f"the PSF has {array.ndim} axes; give at most Z, Y, X and channels")
        is_flat = image is not None and "Z" not in image.axes and image.channel_axis is not None
        clean = mend if self.mended else normalised
        if array.ndim == 4 or (array.ndim == 3 and is_flat):
            return Loaded(stacked([clean(kernel) for kernel in np.moveaxis(array, -1, 0)]), True)
        return Loaded(clean(array), False)
