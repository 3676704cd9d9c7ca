"""EXIF in TIFF files, where it is not one record but tags and directories of the file itself."""

import os
import struct
from pathlib import Path
from typing import Any

import tifffile

from imgrecon.common.notices import notify
from imgrecon.io.exif import EXIF_DIRECTORY, GPS_DIRECTORY, PREFIX

# Make, model, date, artist and copyright.
_TEXT_TAGS = (271, 272, 306, 315, 33432)
_DESCRIPTION = 270
_WINDOWS_CAPTIONS = range(40091, 40096)
_DIRECTORIES = (EXIF_DIRECTORY, GPS_DIRECTORY)
_INTEROPERABILITY = 40965
_BYTE, _ASCII, _LONG, _LONG8 = 1, 2, 4, 16


def read_exif(path: Path, page: Any) -> bytes | None:
    """The camera's tags as one EXIF record."""
    # A date alone is just the stamp of the program that wrote the file.
    if not any(tag in page.tags for tag in (*_TEXT_TAGS, *_DIRECTORIES) if tag != 306):
        return None
    from PIL import Image, TiffImagePlugin

    record = Image.Exif()
    try:
        for tag in _TEXT_TAGS:
            if isinstance(text := page.tags.valueof(tag), str):
                record[tag] = text.encode()
        with path.open("rb") as file:
            header = file.read(16 if page.parent.is_bigtiff else 8)

            def directory(offset: int, group: int | None) -> dict[int, Any]:
                tags = TiffImagePlugin.ImageFileDirectory_v2(header, group=group)
                file.seek(offset)
                tags.load(file)
                return {tag: tags[tag] for tag in tags if tag != _INTEROPERABILITY}

            for tag in _DIRECTORIES:
                if tag in page.tags:
                    record[tag] = directory(page.tags[tag].valueoffset, tag)
        return record.tobytes().removeprefix(PREFIX)
    except Exception as error:  # Pillow raises all kinds on odd tags; the pixels are still good.
        notify(f"{path}: its EXIF is damaged and was left out ({error})")
        return None


class ExifTags:
    """An EXIF record on its way into a little-endian TIFF file.

    tifffile refuses to write links to directories. So each gets a stand-in tag, numbered one
    lower to keep the order, which `link` turns into the real one.
    """

    def __init__(self, exif: bytes | None, path: Path) -> None:
        self.description = b""
        self.texts: dict[int, bytes] = {}
        self.captions: dict[int, bytes] = {}
        self.directories: dict[int, dict[int, Any]] = {}
        if exif:
            try:
                self._parse(exif)
            except Exception as error:
                self.directories = {}
                notify(f"{path}: the EXIF is damaged and was left out ({error})")

    def _parse(self, exif: bytes) -> None:
        from PIL import Image

        record = Image.Exif()
        record.load(exif)
        for tag in _TEXT_TAGS:
            if isinstance(text := record.get(tag), str):
                self.texts[tag] = text.encode("latin-1")  # Pillow's decoding, undone.
        if isinstance(text := record.get(_DESCRIPTION), str):
            self.description = text.strip(" \0").encode("latin-1")
        self.captions = {tag: bytes(record[tag]) for tag in _WINDOWS_CAPTIONS if record.get(tag)}
        for tag in _DIRECTORIES:
            if tags := record.get_ifd(tag):
                self.directories[tag] = {k: v for k, v in tags.items() if k != _INTEROPERABILITY}
                self._encode(tag, 0, big=False)  # Fail now, while leaving it out is still easy.

    def _encode(self, tag: int, offset: int, big: bool) -> bytes:
        from PIL.TiffImagePlugin import ImageFileDirectory_v2

        header = b"II+\0\x08\0\0\0" + bytes(8) if big else b"II*\0" + bytes(4)
        directory = ImageFileDirectory_v2(header, group=tag)
        directory.update(self.directories[tag])
        return directory.tobytes(offset)

    def extratags(self, big: bool) -> list[tuple]:
        texts = [(tag, _ASCII, 0, text, True) for tag, text in self.texts.items()]
        texts += [(tag, _BYTE, len(text), text, True) for tag, text in self.captions.items()]
        return texts + [(t - 1, _LONG8 if big else _LONG, 1, 0, True) for t in self.directories]

    def link(self, written: Path) -> None:
        """Append the directories to the finished file and point the stand-ins at them."""
        if not self.directories:
            return
        with tifffile.TiffFile(written) as tiff:
            big = tiff.is_bigtiff
            entries = {tag: tiff.pages.first.tags[tag - 1].offset for tag in self.directories}
        with written.open("rb+") as file:
            for tag, entry in entries.items():
                file.write(bytes(file.seek(0, os.SEEK_END) % 2))
                offset = file.tell()
                file.write(self._encode(tag, offset, big))
                file.seek(entry)
                layout, kind = ("<HHQQ", _LONG8) if big else ("<HHII", _LONG)
                file.write(struct.pack(layout, tag, kind, 1, offset))
