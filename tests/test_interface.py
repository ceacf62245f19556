"""Every public function says what it takes and gives, and shows a use that works."""

import ast
import doctest
import inspect
import re
import typing
from collections import defaultdict
from pathlib import Path
from types import UnionType

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lstrs
import lstrs.plot
import regtools

ROOT = Path(lstrs.__file__).parents[1]
FUNCTIONS = {
    f"{package.__name__}.{name}": member
    for package in (lstrs, lstrs.plot, regtools)
    for name in package.__all__
    if callable(member := getattr(package, name)) and not inspect.isclass(member)
}
# These pass options on to a solver chosen at run time, or are handed SciPy's.
OPEN_ENDED = {"lstrs.compare", "lstrs.least_squares", "lstrs.solve", "lstrs.trust_region"}

every_function = pytest.mark.parametrize("name", FUNCTIONS)


def sections(name):
    """The text under each underlined heading of the docstring."""
    _, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(FUNCTIONS[name]))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def admits_anything(hint):
    union = typing.get_origin(hint) in (typing.Union, UnionType)
    return hint is typing.Any or (union and any(map(admits_anything, typing.get_args(hint))))


@every_function
def test_parameters_and_result_have_real_types(name):
    hints = typing.get_type_hints(FUNCTIONS[name])
    names = [*inspect.signature(FUNCTIONS[name]).parameters, "return"]
    assert [n for n in names if admits_anything(hints.get(n, typing.Any))] == []


@every_function
def test_options_are_listed_in_the_signature(name):
    spec = inspect.getfullargspec(FUNCTIONS[name])
    assert spec.varargs is None
    assert spec.varkw is None or (name in OPEN_ENDED and spec.varkw == "options")


@every_function
def test_docstring_has_its_sections(name):
    found = sections(name)
    assert [s for s in ("Parameters", "Returns", "Examples") if not found.get(s, "").strip()] == []


@every_function
def test_the_documented_parameters_are_those_of_the_signature(name):
    found = sections(name)
    text = found.get("Parameters", "") + found.get("Other Parameters", "")
    heads = re.findall(r"(?m)^[\w*][^:\n]*", text)
    documented = {word for head in heads for word in re.findall(r"\w+", head)}
    listed = set(inspect.signature(FUNCTIONS[name]).parameters)
    assert listed - documented == set()
    assert documented - listed == set() or name in OPEN_ENDED


@every_function
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    given = {"np": np, "lstrs": lstrs, "regtools": regtools}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(FUNCTIONS[name]), given, name, "", 0)
    assert test.examples
    assert not any(example.options.get(doctest.SKIP) for example in test.examples)
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    plt.close("all")
    assert not failed, "".join(report)


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in [*(ROOT / "lstrs").rglob("*.py"), *(ROOT / "regtools").rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.relative_to(ROOT).as_posix())
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def public_callables():
    """The public functions and classes, and the public methods of those."""
    for package in (lstrs, lstrs.plot, regtools):
        for name in package.__all__:
            member = getattr(package, name)
            if inspect.isclass(member):
                methods = inspect.getmembers(member, inspect.isfunction)
                yield from (f for n, f in methods if n in ("__init__", "__call__") or n[0] != "_")
            elif callable(member):
                yield member


def test_signatures_name_their_type_aliases():
    shown = {f.__qualname__: str(inspect.signature(f)) for f in public_callables()}
    assert "OperatorLike" in shown["tikhonov"]
    assert [name for name, text in shown.items() if re.search(r"numpy\.(_|ndarray)", text)] == []


def test_the_options_of_tikhonov_are_grouped():
    groups = re.findall(r"(?m)^── The (\w+) ──$", sections("lstrs.tikhonov")["Parameters"])
    assert groups == ["amount", "penalty", "noise", "constraints", "errors", "budget"]
