"""The site: `sphinx-build -W docs SITE`. It needs no network."""

import re
from typing import Any

from sphinx_gallery.sorting import ExplicitOrder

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

# The gallery's sections, and the pages of each, in the order in which they are shown.
GALLERY = {
    "curves": "series monotone trend_and_season spectrum counts decays impedance intervals",
    "images": "photograph tomography voxels",
    "nonlinear": "sounding blur_width robust_fit minimise",
    "subproblems": "solvers hard_case_sweep secular_function local_minimum paper dask_cluster",
}
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": "",
    "subsection_order": [f"../examples/{section}" for section in GALLERY],
    "within_subsection_order": ExplicitOrder(
        [f"{page}.py" for pages in GALLERY.values() for page in pages.split()]
    ),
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


def link_to_gallery(app: Any, name: str, source: list[str]) -> None:
    """A link to an example leads to its script in a clone, and to its page in the site."""
    source[0] = re.sub(r"\]\(\.\./examples/([\w/]+)\.py\)", r"](gallery/\1.rst)", source[0])


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("source-read", link_to_gallery)
