"""The figures that `plot` asks for. matplotlib is imported only when one is drawn."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.api.files.views import View, grey_or_colour, grey_scales
from imgrecon.io.atomic import CheckedFile, replacing
from imgrecon.io.errors import FileError
from imgrecon.psf.grid import Grid
from imgrecon.psf.loading import Loaded

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp")
_PANEL_INCHES, _DPI = 4.0, 130
_DRAWING = threading.Lock()  # matplotlib's font cache is shared by all figures


class Curve(NamedTuple):
    """The ISNR after each step of a run."""

    isnr: NDArray
    name: str = ""
    start: float | None = None
    """The ISNR at step 0, if it is known."""


def check_plot_suffix(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise FileError.about(path, "a plot is saved as .png, .pdf, .svg or .jpg; use one")


def draw_comparison(
    path: Path,
    views: Sequence[View],
    psf: Loaded | Grid | None,
    spacing: Sequence[float] | None,
    weight: float,
    isnr: NDArray | None = None,
) -> None:
    """Before, after and the PSF side by side; volumes also from the side; then the ISNR curve."""
    before, after = views
    with _DRAWING:
        rows = 2 if len(before.pixels) > 1 else 1
        columns = 2 + (psf is not None) + (isnr is not None)
        figure = _figure(columns, rows)
        grid = figure.add_gridspec(rows, columns)
        scales = grey_scales(before, after)
        shared = scales[0] == scales[1]
        titles = "Before", f"After, weight {weight:.2g}" if weight else "After"
        for column, shown in enumerate(views):
            title, limits = titles[column], scales[column]
            notes = ["middle"] * shown.cropped + [f"white is {limits[1]:.3g}"] * (not shared)
            title += f"\n({', '.join(notes)})" if notes else ""
            panels = [figure.add_subplot(grid[row, column]) for row in range(rows)]
            _show_picture(panels, shown.pixels, limits, title, spacing)
        if psf is not None:
            _show_psf([figure.add_subplot(grid[row, 2]) for row in range(rows)], psf, spacing)
        if isnr is not None:
            _show_curves(figure.add_subplot(grid[:, -1]), [Curve(isnr)])
        _save(figure, path)


def draw_sheet(
    path: Path,
    views: Mapping[str, View],
    psf: Loaded | Grid | None,
    spacing: Sequence[float] | None,
) -> None:
    """In two rows under their titles, and then the PSF. The first view is the input."""
    before, *others = views.values()
    others = others or [before]
    with _DRAWING:
        columns = len(views) // 2 + 1
        figure, scales = _figure(columns, 2), grey_scales(before, others[len(others) // 2])
        for place, (title, shown) in enumerate(views.items()):
            panel = figure.add_subplot(2, columns, place + 1)
            _show_picture([panel], shown.pixels, scales[min(place, 1)], title, spacing)
        if psf is not None:
            _show_psf([figure.add_subplot(2, columns, 2 * columns)], psf, spacing)
        _save(figure, path)


def draw_psf(path: Path, psf: Loaded | Grid, spacing: Sequence[float] | None) -> None:
    with _DRAWING:
        columns = 1 if isinstance(psf, Grid) else psf.array.ndim - psf.has_channels - 1
        figure = _figure(columns, 1)
        _show_psf(figure.subplots(1, columns, squeeze=False)[0], psf, spacing)
        _save(figure, path)


def draw_curves(path: Path, curves: Sequence[Curve]) -> None:
    """ISNR against iteration."""
    with _DRAWING:
        figure = _figure(1.6, 1)
        _show_curves(figure.add_subplot(), curves)
        _save(figure, path)


def _figure(columns: float, rows: int) -> Any:
    from matplotlib.figure import Figure

    size = (_PANEL_INCHES * columns, _PANEL_INCHES * (1 if rows == 1 else 1.75))
    return Figure(figsize=size, layout="constrained")


def _save(figure: Any, path: Path) -> None:
    with replacing(path) as partial, CheckedFile(partial) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=_DPI)


def _show_picture(
    panels: Sequence[Any],
    pixels: NDArray,
    limits: tuple[float, float],
    title: str,
    spacing: Sequence[float] | None,
) -> None:
    for axis, panel in enumerate(panels):
        plane = (pixels.max(axis=axis) - limits[0]) / (limits[1] - limits[0])
        plane = np.clip(np.nan_to_num(plane), 0, 1)
        panel.imshow(plane, cmap="gray", vmin=0, vmax=1, aspect=_aspect(axis, spacing))
        panel.set_title("Maximum along Y" if axis else title + _along_z(pixels))
        panel.set_axis_off()


def _show_psf(panels: Sequence[Any], psf: Loaded | Grid, spacing: Sequence[float] | None) -> None:
    if isinstance(psf, Grid):
        _show_grid(panels[0], psf)
        return
    kernel = psf.array if psf.has_channels else psf.array[..., None]
    shape = kernel.shape[:-1]
    kernel = grey_or_colour(kernel.reshape(-1, *kernel.shape[-3:]))
    for axis, panel in enumerate(panels):
        plane = np.clip(kernel.max(axis=axis) / kernel.max(), 0, 1)
        height, width = plane.shape[:2]
        left, top = -(width // 2) - 0.5, -(height // 2) - 0.5
        panel.imshow(
            np.sqrt(plane),  # shows the faint parts, which hold much of the light
            cmap="magma",
            vmin=0,
            vmax=1,
            extent=(left, left + width, top + height, top),
            aspect=_aspect(axis, spacing),
            interpolation="nearest",
        )
        title = f"PSF, {' × '.join(map(str, shape))}{_along_z(kernel)}"
        panel.set(title="Maximum along Y" if axis else title, xlabel="pixels")
        panel.locator_params(integer=True, min_n_ticks=1)


def _show_grid(panel: Any, grid: Grid) -> None:
    """The kernels side by side, each scaled to its own peak."""
    rows, columns, height, width = grid.kernels.shape
    scaled = np.clip(grid.kernels / grid.kernels.max(axis=(2, 3), keepdims=True), 0, 1)
    mosaic = np.sqrt(scaled).transpose(0, 2, 1, 3).reshape(rows * height, columns * width)
    extent = (-0.5, columns - 0.5, rows - 0.5, -0.5)
    panel.imshow(
        mosaic, cmap="magma", extent=extent, aspect=height / width, interpolation="nearest"
    )
    panel.set(title=f"PSFs of {height} × {width}", xlabel="column", ylabel="row")
    panel.locator_params(integer=True, min_n_ticks=1)


def _along_z(pixels: NDArray) -> str:
    return "\nMaximum along Z" if len(pixels) > 1 else ""


def _aspect(axis: int, spacing: Sequence[float] | None) -> float:
    """Of a pixel, seen along Z (axis 0) or along Y (axis 1)."""
    return spacing[-2 - axis] / spacing[-1] if spacing and len(spacing) >= 2 + axis else 1.0


def _show_curves(panel: Any, curves: Sequence[Curve]) -> None:
    for isnr, name, start in curves:
        label = f"{name}: " * bool(name) + f"{isnr[-1]:.2f} dB after {len(isnr)} steps"
        if start is None:
            panel.plot(np.arange(1, len(isnr) + 1), isnr, "o-", markevery=[-1], label=label)
        else:
            label += f", from {start:z.2f}"
            panel.plot([start, *isnr], "o-", markevery=[0, -1], label=label)
    if max(len(curve.isnr) for curve in curves) > 100:
        panel.set_xscale("symlog", linthresh=1, linscale=0.4)  # logarithmic, with room for 0
        panel.set_xlim(left=-0.15)
        panel.xaxis.set_major_formatter("{x:g}")
    else:
        panel.locator_params(axis="x", integer=True)
    panel.set(title="Improvement over the blurred picture", xlabel="step", ylabel="ISNR (dB)")
    panel.grid(alpha=0.3)
    if len(curves) > 1:
        panel.figure.legend(loc="outside lower center")
    else:
        panel.legend(loc="lower right")
