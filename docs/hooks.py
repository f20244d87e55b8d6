"""Build the site from pages that are written to be read in the repository.

MkDocs calls these hooks. They bring in the pages that live outside docs/, point their links at the site's copies, and
make a reference page for each public package.
"""

import posixpath
import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import mstpp

ROOT = Path(__file__).parents[1]
# Each file's path in the repository, and on the site.
OUTSIDE = {
    "README.md": "index.md",
    "datasets/README.md": "datasets.md",
    "LICENSE": "LICENSE.txt",
    "CITATION.cff": "CITATION.cff",
}
PACKAGES = ["mstpp", *(f"mstpp.{name}" for name in mstpp._PACKAGES), "mstpp.plots.cox"]


def on_config(config: MkDocsConfig) -> None:
    """Fill the sections of the menu that mkdocs.yml leaves empty."""
    experiments = sorted(f"experiments/{path.name}" for path in (ROOT / "docs" / "experiments").glob("*.md"))
    listed = {"Experiments": experiments, "Packages": [{name: f"reference/{name}.md"} for name in PACKAGES]}
    for tab in config.nav:
        for entries in tab.values():
            for entry in entries:
                if isinstance(entry, dict):
                    entry.update({title: listed[title] for title in entry.keys() & listed.keys()})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the files from outside docs/, and the reference."""
    for source, address in OUTSIDE.items():
        files.append(File.generated(config, address, content=(ROOT / source).read_text("utf-8")))
    for package in PACKAGES:
        files.append(File.generated(config, f"reference/{package}.md", content=_reference(package)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Turn links between files of the repository into links between pages of the site."""
    address = page.file.src_uri
    source = next((path for path, copy in OUTSIDE.items() if copy == address), f"docs/{address}")

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[1]))
        on_site = OUTSIDE.get(target, target.removeprefix("docs/"))
        return "](" + posixpath.relpath(on_site, posixpath.dirname(address) or ".")

    return re.sub(r"\]\((?!https?:)([^)#]+)", moved, markdown)


def on_page_content(html: str, **_: object) -> str:
    """Leave defaults to the signatures: arguments that share a line of a docstring would all get the first one's."""
    return re.sub(r", default:\s*<code>.*?</code>", "", html, flags=re.S)


def _reference(package: str) -> str:
    module = import_module(package)
    lines = [f"# {package}", module.__doc__ or ""]
    for name in module.__all__:
        # A name that loads late cannot be followed without running the code, so go to where it is defined.
        home = getattr(getattr(module, name), "__module__", package)
        lines.append(f"::: {home}.{name}")
    return "\n\n".join(lines)
