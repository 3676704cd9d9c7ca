"""What the contracts in .importlinter cannot see, since they know only modules.

A name or a module that starts with an underscore is used only within its own package.
"""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import imgrecon

ROOT = Path(__file__).parents[1]
FOLDERS = ["imgrecon", "kernels/imgrecon_kernels", "examples", "benchmarks", "docs"]


def is_package(parts):
    return any(home.joinpath(*parts, "__init__.py").exists() for home in (ROOT, ROOT / "kernels"))


def used_names(source, package):
    """The full name of all that is imported, and of each attribute that is read from it."""
    nodes, bound = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                bound[alias.asname or top] = alias.name if alias.asname else top
                yield alias.name
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                bound[alias.asname or alias.name] = f"{module}.{alias.name}"
                yield f"{module}.{alias.name}"
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in bound and rest.replace(".", "").isidentifier():
                yield f"{bound[first]}.{rest}"


def trespasses(source, package):
    found = set()
    for name in used_names(source, package):
        parts = name.split(".")
        private = [i for i, part in enumerate(parts) if part[0] == "_" and part[-2:] != "__"]
        if private and parts[0] in ("imgrecon", "imgrecon_kernels"):
            owner = parts[: private[-1]]
            while not is_package(owner):
                owner.pop()
            if package.split(".")[: len(owner)] != owner:
                found.add(name)
    return found


@pytest.mark.parametrize("folder", FOLDERS)
def test_nothing_reaches_into_another_package(folder):
    top, found = ROOT / folder, {}
    for path in top.rglob("*.py"):
        package = ".".join(path.parent.relative_to(top.parent).parts)
        if names := trespasses(path.read_text(encoding="utf-8"), package):
            found[str(path.relative_to(ROOT))] = names
    assert found == {}


def test_only_the_top_layer_uses_the_names_of_the_top():
    calls = {f"imgrecon.{name}" for name in imgrecon.__all__ if callable(getattr(imgrecon, name))}
    for path in ROOT.glob("imgrecon/**/*.py"):
        package = path.parent.relative_to(ROOT).parts
        if not {"cli", "dask", "napari"}.intersection(package[1:2]):
            used = used_names(path.read_text(encoding="utf-8"), ".".join(package))
            assert not calls.intersection(used), path


@pytest.mark.parametrize(
    ("source", "allowed"),
    [
        ("from imgrecon.io._png import read", False),
        ("from imgrecon.io import _png", False),
        ("import imgrecon.io._png", False),
        ("def f():\n    from ..io.reading import _table", False),
        ("from imgrecon_kernels import fft as f\nf._radix", False),
        ("from imgrecon.cli._demo import _STEPS", True),
        ("from . import _demo", True),
        ("from imgrecon import __version__", True),
    ],
)
def test_each_way_in_is_seen(source, allowed):
    assert bool(trespasses(source, "imgrecon.cli")) != allowed
