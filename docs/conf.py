"""The site: `sphinx-build -W docs SITE`. It needs no network."""

from typing import Any

import lstrs

project, release, author = "lstrs", lstrs.__version__, "the lstrs developers"
copyright = f"2026, {author}"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
myst_heading_anchors = 3
default_role = "literal"  # docstrings mark names and code alike with single backticks

autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": "",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}

html_theme = "pydata_sphinx_theme"
html_title = f"lstrs {release}"
html_show_sourcelink = False
html_sidebars: dict[str, list[str]] = {name: [] for name in ("tutorial", "upgrading")}

# Two pages whose names differ only in case would be one file on macOS and Windows.
autosummary_filename_map = {"regtools.Picard": "regtools.Picard-class"}


def keep_bars(*event: Any) -> None:
    """In a docstring |x| is an absolute value, which reStructuredText would try to substitute."""
    lines = event[-1]
    lines[:] = [
        line if "`" in line or ">>>" in line else line.replace("|", r"\|") for line in lines
    ]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", keep_bars)
