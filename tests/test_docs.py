"""Every example and every Python block of the manual runs, and every link leads somewhere."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lstrs.plot
import regtools
from lstrs._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*/*.py"))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert {"lstrs", "regtools"} & namespace.keys()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.filterwarnings("error::lstrs.RegularisationWarning")
def test_examples_draw_a_picture(example, monkeypatch):
    for optional in ("distributed", "statsmodels"):
        if f"from {optional}" in example.read_text(encoding="utf-8"):
            pytest.importorskip(optional)
    monkeypatch.setattr(sys, "argv", [str(example)])
    namespace = runpy.run_path(str(example), run_name="__main__")
    assert "**How to judge it.**" in namespace["__doc__"]
    assert "result" not in namespace or namespace["result"].success
    assert plt.gcf().axes


def test_the_tutorial_gives_the_same_answer_from_the_shell():
    page, namespace = ROOT / "docs" / "tutorial.md", {}
    exec("\n".join(blocks(page, "python")), namespace)
    assert main(shlex.split(blocks(page, "sh")[-1].replace("\\\n", ""))[1:]) == 0
    result, saved = namespace["result"], np.loadtxt("spectrum.csv", delimiter=",").T
    np.testing.assert_allclose(saved[:2], [result.x, result.standard_errors], atol=1e-6)


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"(?m)^   ((?:lstrs|regtools)\.[\w.]+)$", (ROOT / "docs/reference.md").read_text("utf-8")
    )
    public = [f"{m.__name__}.{name}" for m in (lstrs, lstrs.plot, regtools) for name in m.__all__]
    assert sorted([*listed, "lstrs.__version__"]) == sorted(public)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
