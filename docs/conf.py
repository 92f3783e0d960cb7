"""Sphinx's settings for `make docs`. The README is the site's front page, and its table of pages the side bar."""

import re
from pathlib import Path

import qlext

project, release = "qlext", qlext.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
default_role = "py:obj"
myst_heading_anchors = 3
highlight_language = "none"  # the docstrings' literal blocks are equations
smartquotes = False  # it would turn the two hyphens of a flag into a dash
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
html_theme, html_title = "furo", f"qlext {release}"
html_static_path, html_css_files = ["_static"], ["wide.css"]
html_show_copyright = html_show_sourcelink = False

README = Path(__file__).parents[1] / "README.md"


def front_page(app, name, source):
    if name != "index":
        return
    app.env.note_dependency(README)
    text = README.read_text(encoding="utf-8").replace("](docs/", "](")
    groups = re.split(r"^\| \*\*(.+)\*\* \|.*$", text, flags=re.MULTILINE)[1:]
    for caption, rows in zip(groups[::2], groups[1::2], strict=True):
        pages = "\n".join(re.findall(r"^\| \[.+?\]\((.+?)\)", rows, flags=re.MULTILINE))
        text += f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{pages}\n```\n"
    source[0] = text


def skip_quantlibs_members(app, what, name, member, skip, options):
    """An instrument inherits dozens, which QuantLib documents."""
    function = getattr(member, "fget", None) or getattr(member, "func", None) or member
    return True if not (getattr(function, "__module__", None) or "").startswith("qlext") else None


def setup(app):
    app.connect("source-read", front_page)
    app.connect("autodoc-skip-member", skip_quantlibs_members)
