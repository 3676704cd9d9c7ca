"""Telling a Zarr store from other folders, and one image's store from a larger one.

No question here needs the zarr library, so any path can be asked about at no cost.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from imgrecon.common.extras import require
from imgrecon.io.errors import FileError, system_failure
from imgrecon.io.record import KEY

_MARKS = ("zarr.json", ".zarray", ".zgroup")
_METADATA = {*_MARKS, ".zattrs", ".zmetadata"}
# File managers leave these wherever their user has looked.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
# A part of a chunk's key, or the temporary file of a chunk whose writer was killed.
_CHUNK = re.compile(r"(c|\d+)(\.\d+)*(\.[0-9a-f]{32}\.partial)?")


def is_store(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is the folder of a Zarr array or group."""
    return any(os.path.isfile(Path(path, name)) for name in _MARKS)


def add_record(path: str | os.PathLike[str], text: str) -> None:
    """Give a finished store its `Metadata.record`, in place of any earlier one."""
    if not is_store(path):
        raise FileError.about(path, "not a Zarr store; name the folder that holds zarr.json")
    zarr = require("zarr", "dask")
    try:
        zarr.open(zarr.storage.LocalStore(Path(path)), mode="r+").attrs[KEY] = text
    except OSError as error:
        raise system_failure(path, "written", error) from error


def root_in_zip(path: Path) -> str | None:
    """The folder within a zip archive at which its store begins; None if it holds no store."""
    from zipfile import ZipFile, is_zipfile

    if not (path.is_file() and is_zipfile(path)):
        return None
    with ZipFile(path) as archive:
        entries = [name.rpartition("/") for name in archive.namelist()]
    return min((folder for folder, _, name in entries if name in _MARKS), key=len, default=None)


def ome_part(attributes: Mapping[str, Any]) -> Any:
    """OME-Zarr 0.5 keeps under "ome" what 0.4 has at the top."""
    return attributes.get("ome", attributes)


def beyond_one_image(store: Path) -> str | None:
    """In words, the first thing in a store that is no part of a single image; else None."""
    try:
        return next(_surplus(store, store), None)
    except (ValueError, LookupError, TypeError, AttributeError):
        return "damaged metadata, so its contents are unknown"


def _surplus(node: Path, root: Path) -> Iterator[str]:
    is_array, attributes = _description(node)
    if is_array:
        yield from _not_chunks(node, root, own=_METADATA)
        return
    ome = ome_part(attributes)
    if "plate" in ome or "well" in ome:
        yield "a plate" if "plate" in ome else "a well of a plate"
    multiscales = ome.get("multiscales", ())
    if len(multiscales) > 1:
        yield f"{len(multiscales)} images"
    if multiscales:
        levels = {node / dataset["path"] for dataset in multiscales[0]["datasets"]}
        yield from _not_levels(node, root, levels)
        return
    parts = _entries(node, own=_METADATA)
    if "bioformats2raw.layout" in ome and node / "OME" in parts:
        parts.remove(node / "OME")
        yield from _named(_entries(node / "OME", own={*_METADATA, "METADATA.ome.xml"}), root)
    yield from _named([part for part in parts if not is_store(part)], root)
    if len(parts) > 1:
        yield f"several images ({', '.join(part.name for part in parts[:4])})"
    for part in parts:
        yield from _surplus(part, root)


def _description(node: Path) -> tuple[bool, dict[str, Any]]:
    """Whether the node is an array, and its attributes."""
    if (node / "zarr.json").is_file():
        stated = json.loads((node / "zarr.json").read_bytes())
        return stated["node_type"] == "array", stated.get("attributes") or {}
    attributes = node / ".zattrs"
    is_array = (node / ".zarray").is_file()
    return is_array, json.loads(attributes.read_bytes()) if attributes.is_file() else {}


def _not_levels(folder: Path, root: Path, levels: set[Path]) -> Iterator[str]:
    for entry in _entries(folder, own=_METADATA):
        if entry in levels and entry.is_dir():
            yield from _not_chunks(entry, root, own=_METADATA)
        elif entry.is_dir() and any(entry in level.parents for level in levels):
            yield from _not_levels(entry, root, levels)
        else:
            yield from _named([entry], root)


def _not_chunks(folder: Path, root: Path, own: set[str]) -> Iterator[str]:
    for entry in _entries(folder, own):
        if not _CHUNK.fullmatch(entry.name):
            yield from _named([entry], root)
        elif entry.is_dir() and not entry.is_symlink():
            yield from _not_chunks(entry, root, own=set())


def _entries(folder: Path, own: set[str]) -> list[Path]:
    names = set(os.listdir(folder)) - own - _LITTER
    # On a disk of another system, macOS keeps each file's attributes in a twin named "._…".
    return [folder / name for name in sorted(names) if not name.startswith("._")]


def _named(entries: list[Path], root: Path) -> Iterator[str]:
    return (f"{entry.relative_to(root)}, which is no part of its image" for entry in entries)
