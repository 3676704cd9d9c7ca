"""The record of how an output was made. docs/cli.md describes its fields."""

import hashlib
import json
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from imgrecon import __version__
from imgrecon.api.psf_source import PsfSource
from imgrecon.api.result import Result
from imgrecon.psf.grid import Grid
from imgrecon.psf.loading import Loaded, is_named
from imgrecon.psf.spec import is_spec

FORMAT = 1


def record_of(
    result: Result, psf: PsfSource, kernels: Any, given: dict[str, Any], earlier: str
) -> dict[str, Any]:
    """Files go by their names alone, since a picture may travel further than its owner's paths.

    `given` has the call's keywords, and `earlier` is the input's own record.
    """
    keywords, files = dict(result.keywords), list(psf.files)
    if "mask" in keywords:
        files.append(mask := Path(keywords["mask"]))
        keywords["mask"] = mask.name
    by_name = defaultdict(list)
    for path in filter(Path.is_file, files):
        by_name[path.name].append(_of_file(path))
    checksums = {name: own[0] if len(set(own)) == 1 else own for name, own in by_name.items()}
    names: Any = None
    if psf.estimated:
        names = "blind" if psf.given is None else str(psf.given)
    elif isinstance(kernels, Loaded) and kernels.texts and not psf.files:
        names = list(kernels.texts)
    elif is_named(psf.given):
        listed = [psf.given] if isinstance(psf.given, str | os.PathLike) else psf.given
        names = [name if is_spec(name) else Path(name).name for name in listed]
    else:
        array = kernels.kernels if isinstance(kernels, Grid) else kernels.array
        checksums["psf"] = hashlib.sha256(np.asarray(array, "<f8").tobytes()).hexdigest()
    optional = {
        "sha256": checksums,
        "fitted": result.fitted,
        "verdict": result.verdict and result.verdict._asdict(),
        "not_recorded": [
            n
            for n in ("mask", "denoiser", "schedule")
            if given.get(n) is not None and n not in keywords
        ],
        "input_record": _parsed(earlier),
    }
    return {
        "format": FORMAT,
        "software": "imgrecon",
        "version": __version__,
        "psf": names[0] if isinstance(names, list) and len(names) == 1 else names,
        "keywords": keywords,
        "iterations": result.iterations,
        "status": result.status,
        **{name: value for name, value in optional.items() if value},
    }


def tells_of_deblurring(record: str) -> bool:
    """Not that of a run which used no PSF."""
    match _parsed(record):
        case {"verdict": {"outcome": "sharp" | "unexplained"}} as refused:
            return "input_record" in refused
    return bool(record)


def _of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _parsed(record: str) -> Any:
    try:
        return json.loads(record)
    except (ValueError, RecursionError):
        return record
