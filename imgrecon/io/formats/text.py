"""A table of numbers, as people and spreadsheets of any country save it."""

import codecs
import csv
import re
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgrecon.common.messages import keyword
from imgrecon.common.notices import notify
from imgrecon.io.atomic import CheckedFile
from imgrecon.io.axes import SIGNAL
from imgrecon.io.errors import FileError, about
from imgrecon.io.flatten import check_flat, single_plane
from imgrecon.io.metadata import Metadata
from imgrecon.io.picture import Picture, join_alpha
from imgrecon.io.record import as_line, from_line
from imgrecon.io.request import Request

_LARGEST_FILE = 2**27
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# "#DIV/0!" and "#N/A" in a cell are no comments.
_COMMENT = re.compile(r"^\s*(%|```|#(?![A-Z/0]+[!?,;\t])).*|\s#(\s.*|$)")
_LOOKALIKES = str.maketrans("\u2212\u2013\xa0\u202f[]", "--    ", "\ufeff\u200b\x1a")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(_NUMBER.fullmatch(cell) is not None for cell in self.cells)


def read(request: Request) -> Picture:
    """One row or column is a signal. More may be an image, or positions beside their values."""
    path, rows = request.path, _rows(request)
    table = _as_table(rows)
    if min(table.shape) > 1 and not request.axes:
        raise FileError.about(
            path,
            f"a table of {len(table)} x {table.shape[1]} numbers; save a signal as one column, "
            "or for an image give " + keyword("axes", "YX"),
        )
    is_signal = min(table.shape) == 1 and len(request.axes or SIGNAL) == 1
    if is_signal and len(set(np.diff([row.line for row in rows]))) > 1:
        notify(f"{path}: lines without a number were skipped; write nan for a missing value")
    metadata = Metadata(record=read_record(path), native={"row": len(table) == 1})
    with about(path):
        return Picture(table.ravel() if is_signal else table, request.axes or "", metadata=metadata)


def read_array(request: Request) -> NDArray[np.float64]:
    return _as_table(_rows(request))


def _as_table(rows: list[_Row]) -> NDArray[np.float64]:
    return np.array([[float(cell.replace(",", ".")) for cell in row.cells] for row in rows])


def _rows(request: Request) -> list[_Row]:
    """The numbers in a text file; anything that could be read in two ways is refused."""
    path = request.path
    if path.stat().st_size > _LARGEST_FILE:
        raise FileError.about(path, "too large for numbers in text; save it as .npy or TIFF")
    text = _decode(path.read_bytes())
    if text.lstrip().startswith("["):  # A matrix as typed in MATLAB or printed by Python.
        text = re.sub(r";\s*|\],\s*", "\n", text)
    text = text.translate(_LOOKALIKES)
    lines = [_COMMENT.sub("", line) for line in text.splitlines()]
    if "\0" in text or not (filled := [line for line in lines if re.search(r"\d", line)]):
        raise _no_table(path)
    # Titles come first, so the later lines tell the delimiter.
    delimiter = _delimiter(filled[len(filled) // 2 :])
    rows = [_Row(number, _split(line, delimiter)) for number, line in enumerate(lines, 1)]
    rows = _without_headings(path, [row for row in rows if row.cells])
    _check_cells(path, rows)
    _check_unambiguous(path, rows, delimiter)
    request.check_size((len(rows), len(rows[0].cells)))
    return rows


def read_record(path: Path) -> str:
    first = _decode(path.read_bytes()).partition("\n")[0]
    return from_line(first.removeprefix("\ufeff").removeprefix("# ").rstrip())


def check(path: Path, picture: Picture) -> None:
    samples, axes = join_alpha(picture)
    check_flat(path, axes, samples.shape, "text", channels=set())


def write(partial: Path, picture: Picture, path: Path) -> None:
    """Every number with the digits that bring it back exactly."""
    table = single_plane(picture.image, picture.axes)
    if picture.axes == SIGNAL:
        table = table[None] if picture.metadata.native.get("row") else table[:, None]
    delimiter = "," if path.suffix.lower() == ".csv" else " "
    with CheckedFile(partial) as file:
        if record := picture.metadata.record:
            file.write(f"# {as_line(record)}\n".encode())
        for row in table.astype(np.uint8 if table.dtype == bool else table.dtype).tolist():
            file.write((delimiter.join(map(str, row)) + "\n").encode())


def _no_table(path: Path) -> FileError:
    return FileError.about(
        path, "neither an image nor a table of numbers; save it as .npy, TIFF, PNG or CSV"
    )


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # Digits are the same in every code page.


def _delimiter(lines: list[str]) -> str:
    # MATLAB ends rows with a semicolon, and it separates nothing there.
    text = "\n".join(re.sub(r'"[^"]*"', "0", line).strip().rstrip(";") for line in lines)
    for delimiter in ";|":
        if delimiter in text:
            return delimiter
    if re.search(r",\s|\s,[^\d]|,$", text):
        return ","
    if "\t" in text and not re.search(r"\d +[-+\d]", text):
        return "\t"
    return "," if "," in text and not re.search(r"[^,\s][ \t]+[^,\s]", text) else " "


def _split(line: str, delimiter: str) -> list[str]:
    line = line.rstrip().rstrip(";")
    if delimiter == " ":
        cells = line.split()
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_headings(path: Path, rows: list[_Row]) -> list[_Row]:
    """Drop titles, column names, and the row and column labels of pandas and R."""
    if not any(row.numbers for row in rows):
        raise _no_table(path)
    while not any(row.cells[0] for row in rows if row.numbers):  # Empty columns at the left.
        rows = [_Row(row.line, row.cells[1:]) for row in rows if row.cells[1:]]
    width, labelled = len(rows[-1].cells), False
    while len(rows) > 1:
        head = rows[0]
        words = sum(map(bool, head.cells)) - head.numbers
        # A row of the table with a slip in it is no title, and is refused later.
        fits = len(head.cells) == width or head.numbers >= width
        title = words and (not fits or words > head.numbers)
        labels = not head.cells[0] and _counts_up(head.cells[1:])
        if not (title or labels):
            break
        labelled = not head.cells[0] and len(head.cells) == width
        rows = rows[1:]
    if labelled and _counts_up([row.cells[0] for row in rows]):
        return [_Row(row.line, row.cells[1:]) for row in rows]
    below = [cell for row in rows[1:] for cell in row.cells]
    if width > 2 and below and _counts_up(rows[0].cells) and not any(map(str.isdigit, below)):
        notify(f"{path}: line {rows[0].line} was taken for column numbers, not for values")
        return rows[1:]
    return rows


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _check_cells(path: Path, rows: list[_Row]) -> None:
    for row in rows:
        for cell in row.cells:
            if not _NUMBER.fullmatch(cell):
                found = f"{cell[:30]!r} is not a plain number" if cell else "a cell is empty"
                raise FileError.about(path, f"line {row.line}: {found}; correct or remove it")
        if len(row.cells) != len(rows[0].cells):
            raise FileError.about(
                path,
                f"line {row.line} has {len(row.cells)} numbers and line {rows[0].line} has "
                f"{len(rows[0].cells)}; make all rows equally long",
            )


def _check_unambiguous(path: Path, rows: list[_Row], delimiter: str) -> None:
    cells = [cell for row in rows for cell in row.cells]
    width = len(rows[0].cells)
    marked = [cell for cell in cells if "," in cell or "." in cell]
    marks = set("".join(marked)) & set(",.")
    # Where commas part the cells, or spaces do, a point is a decimal point.
    may_group = "," in marks or delimiter in ";\t"
    counts = any(cell.isdigit() and int(cell) for cell in cells)
    if len(marks) > 1 or (marked and may_group and counts and all(map(_GROUPED.fullmatch, marked))):
        example = next((cell for cell in marked if "," in cell), marked[0])
        raise FileError.about(
            path,
            f"the mark in {example!r} may be for decimals or thousands; "
            "save the numbers with commas between them, decimal points and no grouping",
        )
    pairs = delimiter == "," and width == 2 and all(map(str.isdigit, cells))
    if pairs and len(rows) > 2 and all(row.cells[0] == "0" for row in rows):
        raise FileError.about(
            path, "this may be two columns, or one with decimal commas; use decimal points"
        )
    # Rows on consecutive lines share the difference between line number and index.
    runs = groupby(row.line - index for index, row in enumerate(rows))
    heights = [len(list(run)) for _, run in runs]
    if len(heights) > 1 and width > 1 and set(heights) == {width}:
        raise FileError.about(path, "it holds several planes; save a 3-D PSF as .npy or TIFF")
