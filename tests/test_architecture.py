"""Imports run downwards, and nothing is public by accident."""

import ast
import inspect
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import lstrs
import lstrs.plot
import regtools

ROOT = Path(lstrs.__file__).parents[1]
LAYERS = ["_version", "_core", "_multiplier", "_krylov", "_least_squares", "_quadratic"]
LAYERS += ["_nonlinear", "_inverse", "_study", "_moved", "__init__", "plot", "_cli", "__main__"]


def imports(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def height(name):
    part = [*name.split("."), "__init__"][1]
    return LAYERS.index(part if part in LAYERS else "__init__")


def test_imports_run_downwards():
    for path in (ROOT / "lstrs").rglob("*.py"):
        own = LAYERS.index(path.relative_to(ROOT).parts[1].removesuffix(".py"))
        for name in imports(path):
            assert name.split(".")[0] != "lstrs" or height(name) <= own, (path, name)
            assert name.split(".")[0] != "regtools" or LAYERS[own] == "_cli", (path, name)


def test_importing_loads_nothing_optional():
    code = "import sys, lstrs; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    optional = {"matplotlib", "PIL", "pandas", "dask", "pylops", "h5py", "regtools"}
    assert not optional & set(run.stdout.split())


@pytest.mark.parametrize("package", [lstrs, lstrs.plot, regtools], ids=lambda p: p.__name__)
def test_public_names_are_listed_and_documented(package):
    visible = {name for name in vars(package) if not name.startswith("_")}
    assert visible - {"plot"} == set(package.__all__) - {"__version__"}
    for name in visible:
        assert inspect.getdoc(getattr(package, name)), name
