"""Sphinx's settings. The pages are Markdown that also reads well in the repository; the reference is the docstrings."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

project = "firedrake-blowup"
copyright = "the firedrake-blowup developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.viewcode", "sphinxarg.ext"]
html_theme = "furo"
html_title = project
smartquotes = False  # or an option such as --tol would get a dash
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False

FROM_THE_ROOT = {"index": "README.md", "contributing": "CONTRIBUTING.md", "changelog": "CHANGELOG.md"}
"""The pages whose text lies at the top of the repository, where people look for it."""


def insert_text_from_the_root(app, name, source):
    """Put such a file in place of its page's first line, with its links made relative to this folder."""
    if name in FROM_THE_ROOT:
        text = (ROOT / FROM_THE_ROOT[name]).read_text()
        text = re.sub(r'(\]\(|src=")(?!http|#)', r"\1../", text).replace("../docs/", "")
        for page, file in FROM_THE_ROOT.items():
            text = text.replace(f"../{file}", f"{page}.md")
        source[0] = text + source[0].partition("\n")[2]
        app.env.note_dependency(ROOT / FROM_THE_ROOT[name])


def setup(app):
    app.connect("source-read", insert_text_from_the_root)
