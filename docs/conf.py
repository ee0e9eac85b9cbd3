"""The manual as a site: `sphinx-build -W -c docs . build/site`, from the top of a checkout."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

from symfpt.version import __version__

project, release, copyright = "symfpt", __version__, "The symfpt developers"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "derivations/*.md"]
html_theme, html_title = "furo", f"symfpt {release}"
html_show_sourcelink = False

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# The last table of each of these pages lists other pages. Those lists are the site's menu.
LISTS = ("README", "docs/examples", "derivations/README")
LISTED_PAGE = re.compile(r"^\| \[(.*?)\]\((.*?\.(?:md|rst))\)", re.MULTILINE)


def add_menu(app: Sphinx, name: str, source: list[str]) -> None:
    if name in LISTS:
        table = source[0].rpartition("\n|---")[2]
        entries = "".join(f"{title} <{page}>\n" for title, page in LISTED_PAGE.findall(table))
        source[0] += f"\n```{{toctree}}\n:hidden:\n{entries}```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
    app.connect("build-finished", add_index)
