"""The files that a run may write beside its output."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgrecon import io
from imgrecon.api.arrangement import Arrangement
from imgrecon.api.files import plots
from imgrecon.api.files.saved_psf import check_psf_suffix, save_psf
from imgrecon.api.files.views import views_of
from imgrecon.api.result import Result
from imgrecon.psf.loading import Loaded


@dataclass(frozen=True)
class Reports:
    plot: Path | None
    sheet: Path | None
    saved_psf: Path | None

    def checked_paths(self) -> list[Path]:
        for path in filter(None, (self.plot, self.sheet)):
            plots.check_plot_suffix(path)
        if self.saved_psf:
            check_psf_suffix(self.saved_psf)
        return [path for path in (self.plot, self.sheet, self.saved_psf) if path]

    def write(
        self,
        arrangement: Arrangement,
        source: io.Picture | io.Store,
        before_and_after: tuple[Any, Any],
        result: Result,
        panels: Mapping[str, NDArray] | None = None,
    ) -> None:
        """`panels` are those of the sheet, in the solver's order of axes."""
        psf, spacing = arrangement.psf, arrangement.spacing
        if psf is None or isinstance(psf, str):  # it was to be estimated
            psf = None if result.psf is None else Loaded(np.asanyarray(result.psf), False)
        if self.saved_psf and psf is not None:
            save_psf(self.saved_psf, psf, spacing, arrangement.angular)
        if self.plot:
            views = views_of(before_and_after, source, arrangement.space)
            isnr = result.history.get("isnr")
            plots.draw_comparison(self.plot, views, psf, spacing, result.weight, isnr)
        if self.sheet and panels:
            views = views_of(map(arrangement.unarrange, panels.values()), source, arrangement.space)
            plots.draw_sheet(self.sheet, dict(zip(panels, views, strict=True)), psf, spacing)
