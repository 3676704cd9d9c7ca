"""The value that marks a store's holes, by the CF conventions and as xarray encodes it."""

import base64
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FILL_VALUE, DIMENSIONS = "_FillValue", "_ARRAY_DIMENSIONS"


def stated_nodata(attributes: Mapping[str, Any]) -> float | None:
    mark = attributes.get(FILL_VALUE, attributes.get("missing_value"))
    if isinstance(mark, list) and len(mark) == 1:
        [mark] = mark
    if not isinstance(mark, str):
        return mark if isinstance(mark, int | float) else None
    if mark.endswith("="):
        return struct.unpack("<d", base64.b64decode(mark))[0]
    return float(mark)


def nodata_of(path: Path, array: Any) -> float | None:
    """In Zarr 2, xarray keeps the mark as the array's own fill value."""
    if (mark := stated_nodata(array.attrs)) is not None:
        return mark
    if array.metadata.zarr_format != 2 or DIMENSIONS not in array.attrs or array.fill_value is None:
        return None
    # Zarr's default is 0, which is a mark only in a data set: a group, as xarray always writes.
    in_group = array.path or (path.absolute().parent / ".zgroup").exists()
    return array.fill_value.item() if array.fill_value != 0 or in_group else None


def with_nodata(attributes: dict[str, Any], mark: float | None, array: Any) -> dict[str, Any]:
    """The attributes of the new `array`, stating this mark and no other."""
    kept = {key: value for key, value in attributes.items() if key != FILL_VALUE}
    if mark is None:
        return {key: value for key, value in kept.items() if key != "missing_value"}
    if array.dtype.kind != "f":
        return kept | {FILL_VALUE: int(mark)}
    if array.metadata.zarr_format == 2:
        return kept if DIMENSIONS in kept and mark != 0 else kept | {FILL_VALUE: str(mark)}
    return kept | {FILL_VALUE: base64.b64encode(struct.pack("<d", mark)).decode()}
