"""How the time and memory of `imgrecon deblur in.zarr -o out.zarr` grow with the data.

Run `python -m benchmarks.zarr_scaling` on Linux or macOS. The exit status is 1 if a ratio misses
its target.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr
from skimage.data import camera

import imgrecon
from benchmarks.process import Cost, cost_of_imgrecon
from benchmarks.targets import Targets

PSF = "disk:radius=4"
FACTOR = 10
TARGETS = {"seconds": 11.0, "peak_mb": 1.3}
_SIDE = 512  # of the repeated picture, and of the input's chunks
_NOISE = 0.005


def make_store(path: Path, rows: int, columns: int) -> None:
    """A blurred picture, repeated without a seam and with fresh noise, in 16 bits."""
    blurred = imgrecon.blur(0.1 + 0.8 * camera() / 255, PSF, boundary="periodic")
    shape, rng = (rows * _SIDE, columns * _SIDE), np.random.default_rng(0)
    store = zarr.create_array(path, shape=shape, dtype="uint16", chunks=(_SIDE, _SIDE))
    for place in np.ndindex(rows, columns):
        store.blocks[place] = np.rint(65535 * rng.normal(blurred, _NOISE)).astype(np.uint16)


def measure(source: Path, flags: list[str]) -> Cost:
    output = source.with_name("out.zarr")
    return cost_of_imgrecon("deblur", source, "-o", output, "--psf", PSF, *flags)


def costs(folder: Path, chunks: int, repeats: int, flags: list[str]) -> list[Cost]:
    """For the small and the large image: the least time, and the most memory."""
    sources = [folder / name / "in.zarr" for name in ("small", "large")]
    for source, rows in zip(sources, (chunks, FACTOR * chunks), strict=True):
        make_store(source, rows, chunks)
    measure(sources[0], flags)  # fills the cache of compiled kernels
    runs = [[measure(source, flags) for source in sources] for _ in range(repeats)]
    return [
        Cost(min(run.seconds for run in same), max(run.peak_mb for run in same))
        for same in zip(*runs, strict=True)
    ]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other flags, such as --workers 1, go to imgrecon deblur."
    )
    parser.add_argument("--side", type=int, default=3072, help="of the small image, in pixels")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="where the temporary stores go")
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    arguments, flags = parser.parse_known_args()
    if arguments.side < _SIDE or arguments.side % _SIDE or arguments.repeats < 1:
        parser.error(f"--side must be a multiple of {_SIDE}, and --repeats at least 1")

    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        small, large = costs(Path(folder), arguments.side // _SIDE, arguments.repeats, flags)
    ratios = Cost(large.seconds / small.seconds, large.peak_mb / small.peak_mb)
    side = arguments.side
    rows = {f"{side}x{side}": small, f"{FACTOR * side}x{side}": large, "ratio": ratios}
    print(f"{'':14}{'seconds':>10}{'peak MB':>10}")
    for name, cost in rows.items():
        print(f"{name:14}{cost.seconds:10.2f}{cost.peak_mb:10.2f}")
    if arguments.json:
        figures = {name: cost._asdict() for name, cost in rows.items()} | {"target": TARGETS}
        arguments.json.write_text(json.dumps(figures, indent=2) + "\n")
    targets = Targets()
    for name, most in TARGETS.items():
        targets.add(f"{name} for {FACTOR} times the data, as a ratio", getattr(ratios, name), most)
    return targets.finish()


if __name__ == "__main__":
    sys.exit(main())
