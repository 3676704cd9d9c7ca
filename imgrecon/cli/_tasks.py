"""From the names on the command line to the files that each input needs."""

import glob
import os
from argparse import Namespace
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from imgrecon.api.files.plots import check_plot_suffix
from imgrecon.api.files.saved_psf import check_psf_suffix
from imgrecon.cli._errors import UsageError, usage
from imgrecon.io.atomic import check_distinct
from imgrecon.io.errors import local_path, system_failure
from imgrecon.io.formats import READABLE_SUFFIXES, WRITABLE_SUFFIXES, WRITTEN_LIST, suffix_of
from imgrecon.io.formats.folders import is_one_image
from imgrecon.io.stores import is_store
from imgrecon.psf.grid_file import holds_grid


@dataclass(frozen=True)
class Task:
    input: Path
    output: Path
    truth: Path | None = None
    mask: Path | None = None
    plot: Path | None = None
    saved_psf: Path | None = None
    problem: str | None = None
    """Why a folder or a pattern gave no file."""
    sheet: Path | None = None

    @property
    def files(self) -> list[Path]:
        """The input, and then those that it gives."""
        return [
            path
            for path in (self.input, self.output, self.plot, self.saved_psf, self.sheet)
            if path
        ]


def plan(arguments: Namespace, psf_files: Sequence[Path]) -> list[Task]:
    """The tasks in order, with the folders for their results in place."""
    with usage():
        found = [pair for name in arguments.inputs for pair in _expand(name)]
        inputs = dict(found)  # A file that is named twice is done once.
        many = len(inputs) > 1
        outputs = _Place("-o", arguments.output, many)
        plots = _Place("--plot", arguments.plot, many)
        sheets = _Place("--sheet", arguments.sheet, many)
        psfs = _Place("--save-psf", arguments.save_psf, many)
        suffix = _chosen_suffix(arguments.format, outputs)
        for drawing in filter(None, (plots.file, sheets.file)):
            check_plot_suffix(drawing)
        if psfs.file:
            check_psf_suffix(psfs.file)
        if many and arguments.truth and not _is_batch(Path(arguments.truth)):
            raise UsageError("with many inputs, --truth is a folder of pictures named like them")
        truths, masks = _Companions(arguments.truth), _Companions(arguments.mask)
        psf_ending = ".psf.npz" if any(map(holds_grid, psf_files)) else ".psf.npy"
        within = _subfolders([path for path in inputs if inputs[path] is None], suffix)

        def task_for(path: Path, problem: str | None) -> Task:
            name = within.get(path, Path()) / path.name
            return Task(
                path,
                outputs.file or outputs.path / name.parent / _output_name(path, suffix),
                truths.of(name),
                masks.of(name),
                plots.of(name, ".plot.png"),
                psfs.of(name, psf_ending),
                problem,
                sheets.of(name, ".sheet.png"),
            )

        tasks = [task_for(path, problem) for path, problem in inputs.items()]
        real = [task for task in tasks if task.problem is None]
        check_apart(
            [*psf_files, *(p for t in real for p in (t.input, t.truth, t.mask))],
            [path for task in real for path in task.files[1:]],
        )
    folders = {within.get(task.input, Path()) for task in real if os.path.exists(task.input)}
    for place in (outputs, plots, sheets, psfs):
        for folder in sorted(folders) if place.is_folder else ():
            make_folder(place.path / folder)
    return tasks


def _subfolders(inputs: Sequence[Path], suffix: str | None) -> dict[Path, Path]:
    """Where inputs from different folders share a name, each keeps its path below the common one.

    Letter case does not tell names apart, since some file systems ignore it.
    """
    folders = {path: Path(os.path.abspath(path)).parent for path in inputs}
    named = {(folders[path], _output_name(path, suffix).casefold()) for path in inputs}
    if len({name for _, name in named}) == len(named):
        return {}
    try:
        shared = Path(os.path.commonpath(list(folders.values())))
    except ValueError:  # They are on different Windows drives, whose letters become folders.
        return {path: Path(up.drive.strip(":\\"), *up.parts[1:]) for path, up in folders.items()}
    return {path: folder.relative_to(shared) for path, folder in folders.items()}


def check_apart(inputs: Iterable[Path | str | None], outputs: Iterable[Path | str | None]) -> None:
    with usage():
        check_distinct(filter(None, inputs), filter(None, outputs))


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise system_failure(path, "written", error) from error


class _Place:
    """A flag that names one file, or a folder with a file for each input."""

    def __init__(self, flag: str, text: str | None, many: bool) -> None:
        if text == "":
            raise UsageError(f"{flag} is empty; give a file or a folder")
        self.path = path = local_path(text or ".")
        suffix = suffix_of(path)
        slashed = (text or "").endswith(("/", os.sep))
        named_as_folder = not suffix or slashed or _is_folder(path)
        self.is_folder = text is not None and suffix != ".zarr" and named_as_folder
        if text is not None and many and not self.is_folder:
            if suffix in WRITABLE_SUFFIXES | {".pdf", ".svg"}:
                raise UsageError(f"{flag} {text} is one file for many inputs; give a folder")
            self.is_folder = True
        if self.is_folder and not (many or slashed) and is_store(path):
            raise UsageError(
                f"{flag} {text} is a Zarr store; name a new one that ends in .zarr, or add a / to "
                "write into this one as a folder"
            )
        self.file = None if text is None or self.is_folder else path

    def of(self, name: Path, ending: str) -> Path | None:
        return self.path / f"{name}{ending}" if self.is_folder else self.file


class _Companions:
    """One file for all inputs, or a folder with a file of each input's name."""

    def __init__(self, text: str | None) -> None:
        self._path = None if text is None else local_path(text)
        self._by_stem: dict[Path, dict[str, list[Path]]] = {}

    def of(self, name: Path) -> Path | None:
        """The extension may differ. The input's subfolder is used if it is there."""
        if self._path is None or not _is_batch(self._path):
            return self._path
        folder = self._path / name.parent if os.path.isdir(self._path / name.parent) else self._path
        if folder not in self._by_stem:
            self._by_stem[folder] = {}
            for path in _pictures_in(folder):
                self._by_stem[folder].setdefault(_stem(path), []).append(path)
        namesakes = self._by_stem[folder].get(_stem(name), [])
        return namesakes[0] if len(namesakes) == 1 else folder / name.name


def _stem(path: Path) -> str:
    """The name without its extension, which may have two parts."""
    return path.name[: len(path.name) - len(suffix_of(path))].removesuffix(".ome")


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path) and not is_store(path)


def _is_batch(path: Path) -> bool:
    return os.path.isdir(path) and not is_one_image(path)


def _pictures_in(folder: Path) -> list[Path]:
    return [
        path
        for path in sorted(folder.iterdir())
        if not path.name.startswith(".")
        and (is_one_image(path) if path.is_dir() else suffix_of(path) in READABLE_SUFFIXES)
    ]


def _expand(name: str) -> Sequence[tuple[Path, str | None]]:
    path = local_path(name)
    if _is_batch(path):
        try:
            files, problem = _pictures_in(path), "the folder holds no image; name its files"
        except OSError as error:
            files, problem = [], f"cannot be listed ({error.strerror}); check its permissions"
    elif not os.path.lexists(path) and set("*?[") & set(name):
        matches = map(Path, sorted(glob.glob(name, recursive=True)))
        files, problem = (
            [p for p in matches if not _is_batch(p)],
            "no such file; check the pattern",
        )
    else:
        return [(path, None)]
    return [(file, None) for file in files] or [(path, problem)]


def _chosen_suffix(text: str | None, outputs: _Place) -> str | None:
    if outputs.file and suffix_of(outputs.file) not in WRITABLE_SUFFIXES:
        raise UsageError(
            f"{outputs.file}: imgrecon does not write this extension; use {WRITTEN_LIST}"
        )
    if text is None:
        return None
    suffix = "." + text.lower().lstrip(".")
    if suffix.removeprefix(".ome") not in WRITABLE_SUFFIXES:
        raise UsageError(f"--format must be one of {WRITTEN_LIST}, not {text!r}")
    if outputs.file:
        raise UsageError("--format is for a folder of outputs; a file's extension sets its format")
    return suffix


def _output_name(source: Path, suffix: str | None) -> str:
    if os.path.isdir(source) and not is_store(source):  # A dot in its name starts no extension.
        return Path(os.path.abspath(source)).name + (suffix or ".tif")
    if suffix is None and suffix_of(source) in WRITABLE_SUFFIXES:
        return source.name
    # TIFF holds whatever a format that is only read may have held.
    return _stem(source) + (suffix or (".zarr" if is_store(source) else ".tif"))
