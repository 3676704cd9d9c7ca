"""A MkDocs hook that gives the site the repository's own layout.

README.md is then the home page, and a relative link means the same on a forge and in the site.
The site holds the pages in docs/, and whatever they link to.
"""

import logging
import os
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_LOG = logging.getLogger("mkdocs.hooks.site_layout")
_CODE = re.compile(r"```.*?```|`[^`\n]*`", re.DOTALL)
_LINK = re.compile(r"""(?:\]\(|\b(?:src|href)=["']|^\[[^\]]+\]: +)([^\s)"']+)""", re.MULTILINE)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.config_file_path).resolve().parent
    home, pages = root / "README.md", sorted((root / "docs").rglob("*.md"))
    site = Files(file for file in files if file.src_dir != config.docs_dir)  # the theme's

    def name(path: Path) -> str:
        return path.relative_to(root).as_posix()

    # The loop also visits what it appends.
    paths = [home, *pages, *root.glob("CONTRIBUTING.md")]
    for path in paths:
        if path.is_file():
            site.append(File(name(path), str(root), config.site_dir, config.use_directory_urls))
            linked = _linked_from(path, root) if path.suffix == ".md" else []
        elif (path / "README.md").is_file():
            linked = [path / "README.md"]
        else:
            linked = sorted(child for child in path.iterdir() if _is_listed(child))
            listing = "".join(f"- [`{child.name}`]({child.name})\n" for child in linked)
            content = f"# {name(path)}\n\n{listing}"
            site.append(File.generated(config, f"{name(path)}/index.md", content=content))
        paths += [target for target in dict.fromkeys(linked) if target not in paths]

    # The menu follows the README's links, and then takes the pages that it does not mention.
    in_menu = [*pages, *root.glob("CONTRIBUTING.md")]
    ordered = [page for page in _linked_from(home, root) if page in in_menu] + in_menu
    config.nav = [{"Home": name(home)}, *map(name, dict.fromkeys(ordered))]
    return site


def _linked_from(page: Path, root: Path) -> list[Path]:
    """The repository's files and folders that a page links to. A broken link fails the build."""
    targets = []
    for link in map(urlsplit, _LINK.findall(_CODE.sub("", page.read_text(encoding="utf-8")))):
        if link.path and not (link.scheme or link.netloc):
            target = Path(os.path.normpath(page.parent / unquote(link.path)))
            if target.exists() and target.is_relative_to(root):
                targets.append(target)
            else:
                _LOG.warning("%s links to %s, which is not in the repository", page, link.path)
    return targets


def _is_listed(path: Path) -> bool:
    return not path.name.startswith(".") and path.name != "__pycache__"
