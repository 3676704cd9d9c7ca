"""What all examples share: their two flags, and where the plot goes."""

import argparse
import sys
from pathlib import Path

from matplotlib.figure import Figure


def options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=Path(), help="folder for the plot")
    parser.add_argument("--long", action="store_true", help="more steps, or a larger image")
    return parser.parse_args()


def panels(rows, columns):
    figure = Figure(figsize=(4.2 * columns, 3.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns).ravel()


def save(figure, folder):
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{Path(sys.argv[0]).stem}.png"
    figure.savefig(path, dpi=90)
    print(f"wrote {path}")


def reconstruction_figure(pictures, result):
    """The given pictures, the reconstruction, and its ISNR at each step."""
    figure, axes = panels(1, len(pictures) + 2)
    for panel, (title, picture) in zip(
        axes[:-1], {**pictures, "reconstruction": result.image}.items(), strict=True
    ):
        panel.imshow(picture, cmap="gray", vmin=0, vmax=1)
        panel.set(title=title, xticks=[], yticks=[])
    axes[-1].plot(range(1, result.iterations + 1), result.history["isnr"])
    axes[-1].set(xlabel="step", ylabel="ISNR (dB)")
    print(f"{result.status} after {result.iterations} steps")
    return figure


def phantom(size):
    """The Shepp-Logan phantom, piecewise constant at any size."""
    from skimage import data, transform

    return transform.resize(data.shepp_logan_phantom(), (size, size), order=0, anti_aliasing=False)
