"""The labels that were found so far, in one file. They take far longer than all else of a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

FILE = Path(__file__).with_suffix(".npz")


@contextmanager
def unpacked(file: Path) -> Iterator[Path]:
    """A folder with a file for each curve, to which processes can add. It is packed at the end."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        if file.exists():
            with np.load(file) as known:
                curves = np.split(known["trials"], np.cumsum(known["counts"])[:-1], axis=1)
                for key, curve in zip(known["names"], curves, strict=True):
                    np.save(folder / key.decode(), curve.astype(float))
        try:
            yield folder
        finally:
            pack(folder, file)


def pack(folder: Path, file: Path) -> None:
    paths = sorted(path for path in folder.glob("*.npy") if ".part" not in path.suffixes)
    if curves := [np.load(path) for path in paths]:
        np.savez_compressed(
            partial := file.with_suffix(".part.npz"),
            names=np.array([path.stem for path in paths], "S"),
            counts=np.array([curve.shape[1] for curve in curves], np.uint8),
            trials=np.hstack(curves, dtype=np.float32),
        )
        partial.replace(file)
