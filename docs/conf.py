"""The manual as a site: `make docs`. Its root is the repository, so links work in both."""

import json
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import bayescure

project, release = "bayescure", bayescure.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs",
    "docs/*.md",
    "docs/*.rst",
    "notebooks",
    "notebooks/*.ipynb",
]
html_theme, html_show_copyright, html_copy_source = "furo", False, False
html_static_path, html_css_files = ["site"], ["outputs.css"]
html_search_scorer = str(Path(__file__).parent / "site" / "scorer.js")
myst_heading_anchors, myst_enable_extensions = 3, ["dollarmath"]
nb_execution_mode = "off"  # `make notebooks` runs them.
default_role = "literal"
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"members": True}

_CONTENTS = """
```{{toctree}}
:hidden:
:glob:
:caption: {}

{}
```
"""


def _contents(readme: str) -> dict[str, list[str]]:
    """The pages under each heading of the README's tables."""
    tables = re.findall(r"^\| ([\w ]+) \| \|\n((?:\|.*\n)+)", readme, re.MULTILINE)
    return {
        caption: re.findall(r"^\| \[.*?\]\((.*?)\.md\)", rows, re.MULTILINE)
        for caption, rows in tables
    }


def _how_to_pages(app: Sphinx) -> None:
    """For site/scorer.js."""
    pages = _contents((app.srcdir / "README.md").read_text("utf-8"))["How to"]
    app.add_js_file(None, body=f"const HOW_TO_PAGES = {json.dumps(pages)};")


def _for_the_site(app: Sphinx, name: str, source: list[str]) -> None:
    """The README's tables are the contents. A link to a folder is for the repository alone."""
    text = re.sub(r"\[([^]]+)\]\((?:\.\./)?(?:notebooks|models)\)", r"\1", source[0])
    if name == "README":
        for caption, pages in _contents(text).items():
            text += _CONTENTS.format(caption, "\n".join(pages))
        text += _CONTENTS.format("Notebooks", "notebooks/*")
        text += _CONTENTS.format("In full", "docs/reference\ndocs/validation-*")
    source[0] = text


def _hidden(app: Sphinx, kind: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """What is inherited from another library, and what only the package itself calls."""
    source = getattr(member, "fget", None) or getattr(member, "func", None) or member
    ours = (getattr(source, "__module__", None) or "").startswith("bayescure")
    return skip or not ours or (member.__doc__ or "").startswith("Internal")


def _front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        (app.outdir / "index.html").write_bytes((app.outdir / "README.html").read_bytes())


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _how_to_pages)
    app.connect("source-read", _for_the_site)
    app.connect("autodoc-skip-member", _hidden)
    app.connect("build-finished", _front_page)
