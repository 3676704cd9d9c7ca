"""MRC and CCP4 maps, through mrcfile."""

import re
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile.utils import data_shape_from_header

from imgrecon.common.notices import notify
from imgrecon.io import gzipped
from imgrecon.io.calibration import in_unit, micrometres
from imgrecon.io.errors import FileError, damaged, silenced
from imgrecon.io.formats import HEAD_SIZE, PRIISM
from imgrecon.io.formats.volumes import as_type, in_order, own_header
from imgrecon.io.metadata import Metadata, as_text
from imgrecon.io.picture import Picture
from imgrecon.io.record import as_cards, from_cards
from imgrecon.io.request import Request

_TYPES = ("int8", "uint16", "int16", "float16", "float32")
# mrcfile sets these from the pixels; all other fields are copied.
_DERIVED = {"nx", "ny", "nz", "mode", "dmin", "dmax", "dmean", "rms", "map", "machst", "nsymbt"}
_MOST_LABELS, _LABEL_WIDTH = 10, 80
_IMOD_STAMP, _IMOD_FIELDS = 1146047817, 40  # And where it lies in `extra2`, before the flags.


def read(request: Request) -> Picture:
    path = request.path
    with gzipped.opened(path) as file:
        # Its sections mix Z, time and channels, and its lengths are not in ångströms.
        if re.match(PRIISM, file.read(HEAD_SIZE), re.DOTALL):
            problem = "Priism's and DeltaVision's kind of MRC is not read; export it as OME-TIFF"
            raise FileError.about(path, problem)
    # Older programs leave out the signature and the byte order, which only `permissive` allows.
    with silenced(RuntimeWarning):
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            request.check_size(data_shape_from_header(file.header))
        with mrcfile.open(path, permissive=True) as file:
            header, extended = file.header.copy(), file.extended_header
            if file.data is None:
                raise damaged(path, f"it ends early, or its mode {header.mode} is unknown")
            pixels = np.array(file.data)
    if pixels.dtype.kind == "c":
        raise FileError.about(path, "it holds a Fourier transform; save the image itself")
    if pixels.dtype == np.int8 and _has_unsigned_bytes(header):
        pixels = pixels.view(np.uint8)
    axes = _axes(header, pixels.ndim, is_stack=path.suffix.lower() == ".mrcs")
    labels = _labels(header)
    record, own = from_cards([as_text(label) for label in labels], _LABEL_WIDTH)
    if own:
        _set_labels(header, labels[: own.start] + labels[own.stop :])
    metadata = Metadata(
        record=record,
        length_unit="Å",
        records=("MRC header",),
        native={"MRC": (pixels.shape, (header, extended))},
    )
    # The sections of a stack may be slices after all, if the user's axes say so.
    named = request.letters(axes)
    sizes = {letter: size for letter, size in _voxel_size(header).items() if letter in named}
    return Picture(pixels, axes, None, sizes, metadata)


def _labels(header: Any) -> list[bytes]:
    return header.label[: max(int(header.nlabl), 0)].tolist()


def _set_labels(header: Any, labels: list[bytes]) -> None:
    header.label, header.nlabl = labels + [b""] * (_MOST_LABELS - len(labels)), len(labels)


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed. IMOD has a flag, and older files show it by their range."""
    stamp, flags = np.frombuffer(header.extra2.tobytes(), header.mode.dtype, 2, _IMOD_FIELDS)
    return bool(not flags & 1 if stamp == _IMOD_STAMP else 0 <= header.dmin <= header.dmax > 127)


def _axes(header: Any, ndim: int, is_stack: bool) -> str:
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    space = "".join("XYZ"[n - 1] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"
    if (
        ndim == 2 or header.ispg == 0 or (is_stack and ndim == 3)
    ):  # Separate images, as in a tilt series.
        return "T"[: ndim - 2] + space.replace("Z", "")
    return "T"[: ndim - 3] + space


def _voxel_size(header: Any) -> dict[str, float]:
    sizes = {}
    for letter in "ZYX":
        length, count = float(header.cella[letter.lower()]), int(header["m" + letter.lower()])
        # The header has single precision, so further digits are noise.
        if count > 0 and (size := micrometres(f"{length / count:.7g}", "Å")):
            sizes[letter] = size
    return sizes


def check(path: Path, picture: Picture) -> None:
    others = set(picture.axes) - set("ZYX") | ({"S"} if picture.alpha is not None else set())
    if len(others) > 1 and own_header(picture, "MRC") is None:
        problem = f"MRC cannot hold axes {picture.axes}; write .tif, .npy or .zarr"
        raise FileError.about(path, problem)


def write(partial: Path, picture: Picture, path: Path) -> None:
    pixels, axes, source = picture.image, picture.axes, own_header(picture, "MRC")
    if source is None or picture.alpha is not None:
        if "MRC header" in picture.metadata.records:
            notify(f"{path}: the input's header does not fit these pixels, and is left out")
        source = None
        pixels, axes = in_order(path, picture, "QRTCSZYX", "MRC")
        if axes[0] in "QRCS":
            notify(f"{path}: MRC has no {axes[0]} axis, so it is stored as a stack of images")
    compression = "gzip" if path.suffix.lower() == ".gz" else None
    # mrcfile warns of NaN as it takes the statistics.
    with silenced(RuntimeWarning), mrcfile.new(partial, None, compression, overwrite=True) as file:
        file.set_data(as_type(path, pixels, _TYPES, "MRC"))
        if source is not None:
            header, extended = source
            if extended is not None:
                file.set_extended_header(extended)
            for name in set(header.dtype.names) - _DERIVED:
                file.header[name] = header[name]
        # The standard has no kind of extended header for text, so a long record finds no room.
        own = [card.encode() for card in as_cards(picture.metadata.record, _LABEL_WIDTH)]
        labels = ([] if source is None else _labels(file.header)) + own
        if own and len(labels) <= _MOST_LABELS:
            _set_labels(file.header, labels)
        if pixels.ndim == 3 and ("Z" in axes) == (file.header.ispg == 0):
            (file.set_volume if "Z" in axes else file.set_image_stack)()
        for letter, size in picture.voxel_size.items():
            if size != _voxel_size(file.header).get(letter):
                count = file.header["m" + letter.lower()]
                file.header.cella[letter.lower()] = in_unit(size, "Å") * count
