"""The docs site takes the links that a forge takes, and its reference leaves nothing public out."""

import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

import imgrecon

ROOT = Path(__file__).parents[1]


@pytest.fixture
def build(tmp_path):
    pytest.importorskip("mkdocs", reason="needs the docs extra")

    def run(page):
        config = (ROOT / "mkdocs.yml").read_text(encoding="utf-8").partition("plugins:")[0]
        files = {
            "mkdocs.yml": config.replace("docs/site_layout.py", str(ROOT / "docs/site_layout.py")),
            "README.md": "# Home\n\n[Help](CONTRIBUTING.md)\n\n## Install\n",
            "CONTRIBUTING.md": "# Help\n",
            "docs/new.md": f"# New\n\n{page}\n",
            "examples/one.py": "print(1)\n",
            "imgrecon/__init__.py": "",
        }
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True).returncode

    return run


def test_a_new_page_is_in_the_menu_and_its_links_lead_somewhere(build, tmp_path):
    links = ["../README.md#install", "../CONTRIBUTING.md", "../examples/one.py", "../examples/"]
    assert build(" ".join(f"[link]({link})" for link in links) + " `[code](none.md)`") == 0
    page = tmp_path / "site/docs/new.html"
    found = re.findall(r'href="([^"#]*)[^>]*>link<', page.read_text(encoding="utf-8"))
    assert found == ["../index.html", "../CONTRIBUTING.html", "../examples/one.py", "../examples/"]
    assert all((page.parent / link).exists() for link in found)
    assert 'href="one.py"' in (tmp_path / "site/examples/index.html").read_text(encoding="utf-8")
    assert 'href="docs/new.html"' in (tmp_path / "site/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("link", ["../nowhere/", "../README.md#nowhere"])
def test_a_broken_link_fails_the_build(build, link):
    assert build(f"[link]({link})") != 0


def test_the_reference_has_every_public_module():
    def public(module):
        yield module.__name__
        for member in (getattr(module, name) for name in module.__all__):
            if isinstance(member, ModuleType):
                yield from public(member)

    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^::: (\S+)", text, re.MULTILINE))
    assert listed == {*public(imgrecon), "imgrecon.dask"}
