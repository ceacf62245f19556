"""Describe the installed lstrs: its interface, its commands' output, and objects that it pickles.

The tests hold the present code to the description of each release, which lies in the folder of its
number. To write one, use the oldest supported NumPy and SciPy, whose pickles the later ones can
read. Release 1.0.0 is commit 7f61317, and 1.1.0 is 6e7909c. For instance:

    mkdir release && git archive 6e7909c | tar -x -C release
    PYTHONPATH=release python tests/release/record.py
"""

import argparse
import contextlib
import dataclasses
import enum
import inspect
import io
import json
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lstrs
import lstrs.plot
import regtools
from lstrs._cli import main
from lstrs._cli.arguments import build_parser

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/interface.json"))
COMMANDS = [
    "solve H.npy g.npy --radius 1",
    "solve H.npy g.npy --radius 1 --output out.mat",
    "tikhonov A.npy b.npy --multiplier 0.1",
    "tikhonov A.npy b.npy --output out.mat",
    "tikhonov A.npy columns.npy --columns --radius 1 --output out.mat",
    "diagnose H.npy g.npy --radius 1 --output out.json",
    "diagnose H.npy g.npy --radius 1 --output out.csv",
    "compare phillips --size 16 --methods gltr lstr --output out.json",
    "compare --hessian H.npy --gradient g.npy --radius 1 --methods gltr --output out.csv",
    "deblur image.npy --sigma 1 --multiplier 0.1 --output out.mat",
]
COMMANDS_SINCE_1_1 = [
    "tikhonov A.npy b.npy --uncertainty --output out.mat",
    "tikhonov A.npy columns.npy --columns --uncertainty --output out.mat",
    "deblur image.npy --sigma 1 --multiplier 0.1 --tv --output out.mat",
]
COMMANDS_SINCE_1_2 = [
    "tikhonov A.npy b.npy --noise correlated --output out.mat",
    "tikhonov identity b.npy --noise outliers --output out.mat",
]


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def members():
    """Each public name, and each public method of a class, with what it stands for."""
    for package in (lstrs, lstrs.plot, regtools):
        for name in package.__all__:
            member, path = getattr(package, name), f"{package.__name__}.{name}"
            yield path, member
            for method in public(member) if inspect.isclass(member) else ():
                if inspect.isfunction(getattr(member, method)):
                    yield f"{path}.{method}", getattr(member, method)


def parameters(member):
    """The positional parameters in order, and the default of each; None if it is required."""
    if not callable(member) or (
        inspect.isclass(member) and issubclass(member, enum.Enum | Warning)
    ):
        return {}
    spec = inspect.signature(member).parameters.values()
    named = [p for p in spec if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {
        "positional": " ".join(p.name for p in named if p.kind is p.POSITIONAL_OR_KEYWORD),
        "defaults": {p.name: None if p.default is p.empty else repr(p.default) for p in named},
    }


def attributes(cls):
    """The fields, properties, methods and members that a class adds to its built-in bases."""
    names = {*public(cls), *getattr(cls, "__dataclass_fields__", ())}
    names |= {"__iter__", "__call__", "__bool__"} & vars(cls).keys()
    inherited = (public(base) for base in (str, tuple, Warning) if issubclass(cls, base))
    return sorted(names.difference(*inherited))


def interface():
    found = {}
    for path, member in members():
        found[path] = parameters(member)
        if callable(member):
            found[path]["module"] = member.__module__  # where a pickle looks for it
        if inspect.isclass(member):
            found[path]["attributes"] = attributes(member)
    return found


def flags():
    """How each command takes each flag; a positional argument goes by its place."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, parser in commands.choices.items():
        positional = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [positional.index(action) + 1]:
                found[f"{command} {flag}"] = {
                    "nargs": action.nargs,
                    "default": action.default,
                    "required": action.required,
                    "choices": action.choices and sorted(action.choices),
                }
    return found


def json_keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {key for k, v in value.items() for key in (prefix + k, *json_keys(v, f"{prefix}{k}."))}


def output_keys(command):
    """The keys of what a command prints with --json, and of the file that it writes."""
    A, b, _ = regtools.phillips(16)
    b = regtools.add_noise(b, 0.01)
    inputs = {"A": A, "b": b, "columns": np.c_[b, 2 * b], "H": A - np.eye(16), "g": b, "image": A}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, value in inputs.items():
            np.save(name, value)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([*command.split(), "--json"]) == 0
        keys = {"printed": json_keys(json.loads(printed.getvalue()))}
        for path in Path().glob("out.*"):
            if path.suffix == ".mat":
                keys["written"] = {name for name, *_ in scipy.io.whosmat(path)}
            elif path.suffix == ".json":
                keys["written"] = json_keys(json.loads(path.read_text()))
            else:
                keys["written"] = path.read_text().splitlines()[0].split(",")
    return {place: sorted(found) for place, found in keys.items()}


def objects():
    """One of each result, setting and test problem that can be pickled.

    The nonlinear problems, and `deriv2` and `ursell` without a matrix, hold closures and cannot.
    """
    H, g, radius = regtools.hard_case(6, overlap=0.1)
    A, b, x = regtools.phillips(8)
    b = regtools.add_noise(b, 0.01)
    for method in ("gltr", "lstrs", "more_sorensen", "steihaug", "ssm", "sdp"):
        yield method, lstrs.solve(H, g, radius, method=method)
    yield "glrt", lstrs.glrt(H, g, 1.0)
    for solver in (lstrs.lstr, lstrs.lsrt, lstrs.l2rt):
        yield solver.__name__, solver(A, b, 1.0)
    with warnings.catch_warnings(action="ignore"):
        yield "tikhonov", lstrs.tikhonov(A, b, rule="gcv")
        yield "tikhonov with columns", lstrs.tikhonov(A, np.c_[b, 2 * b], radius=1.0)
    yield "diagnose", lstrs.diagnose(H, g, radius)
    yield "compare", lstrs.compare(A, b, 1.0, least_squares=True, methods=["gltr", "lstr"], truth=x)
    yield "check_adjoint", lstrs.check_adjoint(A)
    yield "Tolerances", lstrs.Tolerances(radius=1e-4, nu=0.02)
    yield "LuksanSettings", lstrs.LuksanSettings(growth=3.0)
    yield "Request", lstrs.Request(g, True)
    yield "Iteration", lstrs.Iteration(1, 2, 0.5, 3.0, kkt=1e-3)
    yield "Status", tuple(lstrs.Status)
    yield "RegularisationWarning", lstrs.RegularisationWarning("the curve has no corner")
    fit = regtools.more_garbow_hillstrom(1)
    yield "least_squares", lstrs.least_squares(fit.fun, fit.x0, fit.jac)
    square = {"jac": lambda x: 2 * x, "hessp": lambda x, v: 2 * v}
    yield "trust_region", lstrs.trust_region(lambda x: x @ x, [1.0, 2.0], **square)
    yield "picard", regtools.picard(A, b, smoothing=1)

    fast = ("blur", "gravity", "heat", "phillips")
    for name in (*fast, "baart", "deriv2", "foxgood", "i_laplace", "shaw", "ursell", "wing"):
        yield name, getattr(regtools, name)(4)
    for name in fast:
        yield f"matrix-free {name}", getattr(regtools, name)(4, matrix_free=True)
    yield "spikes", regtools.spikes(5)
    image, psf = np.arange(12.0).reshape(4, 3), [[0, 1, 2], [5, 3, 1]]
    for boundary in ("zero", "reflect"):
        yield f"Gaussian blur_image, {boundary}", regtools.blur_image(image, boundary=boundary)
        yield f"blur_image, {boundary}", regtools.blur_image(image, psf=psf, boundary=boundary)
    yield "Kronecker", regtools.blur_image(image, psf=np.outer([1, 2], [3, 1, 2])).A
    yield "Convolution", regtools.heat(4, matrix_free=True).A
    yield from seeded()


def objects_since_1_1():
    A, b, x = regtools.phillips(16)
    b = regtools.add_noise(b, 0.01)
    columns, noise = np.c_[b, regtools.add_noise(b, 0.02, seed=1)], 0.011 * np.linalg.norm(b)
    cases = {
        "the default rule": (b, {}),
        "a multiplier": (b, {"multiplier": 0.1}),
        "a corner": (b, {"rule": "l_curve", "L": lstrs.difference_matrix(16, 2)}),
        "bounds": (b, {"noise_norm": 3 * noise, "nonnegative": True}),
        "uncertainty": (b, {"uncertainty": True}),
        "columns and uncertainty": (columns, {"uncertainty": True}),
        "joint columns": (columns, {"joint": True}),
        "complex data": (columns @ [1, 1j], {"uncertainty": True}),
    }
    with warnings.catch_warnings(action="ignore"):
        for name, (data, options) in cases.items():
            yield f"tikhonov with {name}", lstrs.tikhonov(A, data, **options)
        yield "Curve", lstrs.tikhonov(A, b, rule="gcv").curve
        yield "total_variation", lstrs.total_variation(A, b, multiplier=0.1)
    for name, W in (("interval", np.ones(16)), ("intervals", np.eye(16, 2))):
        yield name, lstrs.interval(A, b, W, noise_norm=5 * noise, radius=4)
    for name, form in (("sparse", sp.csr_array), ("operator", aslinearoperator)):
        fit = lstrs.least_squares(lambda v: A @ v - b, 0 * x, lambda _, form=form: form(A))
        yield f"least_squares, {name} jac", fit

    rng = np.random.default_rng(0)
    for boundary in ("zero", "reflect", "periodic"):
        for shape in ((5,), (4, 3), (3, 2, 4)):
            psf = rng.random((2,) * len(shape))
            yield f"convolution {shape}, {boundary}", lstrs.convolution(psf, shape, boundary)
        psf = np.outer([1, 2], [3, 1, 2])
        yield f"separable convolution, {boundary}", lstrs.convolution(psf, (4, 3), boundary)
    blur = lstrs.convolution(rng.random((2, 3)), (4, 3))
    yield "a transpose, a multiple and a product", (blur.T, blur.H, 2 * blur, -(blur.T @ blur))
    yield "difference_matrix", lstrs.difference_matrix((4, 3))
    yield "tomography", regtools.tomography(4)


def objects_since_1_2():
    A, b, x = regtools.phillips(16)
    b, L, ones = regtools.add_noise(b, 0.01), lstrs.difference_matrix(16, 2), np.ones(16)
    cases = {
        "counts": (np.round(10 * abs(b)), {"noise": "poisson", "background": 0.5}),
        "drift": (b, {"noise": "correlated", "uncertainty": True}),
        "outliers": (b + 9 * np.eye(16)[5], {"noise": "outliers", "multiplier": 1.0}),
        "a baseline": (b + 1, {"baseline": ones, "uncertainty": True}),
        "penalties": (b, {"penalties": [L, np.eye(16)]}),
        "constraints and draws": (b, {"constraints": LinearConstraint(ones, 1, 1), "draws": 3}),
    }
    with warnings.catch_warnings(action="ignore"):
        for name, (data, options) in cases.items():
            yield f"tikhonov with {name}", lstrs.tikhonov(A, data, **options)
        fit = lstrs.nonlinear_tikhonov(lambda v: A @ np.exp(v), b, 0 * x, multiplier=0.1)
    yield "nonlinear_tikhonov", fit
    yield "solve_batch", lstrs.solve_batch(np.array([A, -A]), np.array([b, b]), 1.0)
    yield "kronecker", lstrs.kronecker(A[:3, :2], A[:2, :4])
    yield "difference_matrix on points", lstrs.difference_matrix(4, points=[0, 1, 3, 4])


def seeded():
    yield "add_noise", regtools.add_noise(np.ones(4), 0.1, seed=3)
    yield "laplacian", regtools.laplacian(2, seed=3)
    yield "udut", regtools.udut(4, seed=3)
    yield "hard_case", regtools.hard_case(4, seed=3)
    yield "matrix-free hard_case", regtools.hard_case(4, matrix_free=True)


def contents(value):
    """What a program can read from an object, as built-in values. An operator gives products."""
    if isinstance(value, LinearOperator) or sp.issparse(value):
        m, n = value.shape
        return contents({"A v": value @ np.cos(range(n)), "A' u": value.T @ np.cos(range(m))})
    if isinstance(value, enum.Enum):
        return {"name": value.name, "value": value.value, "success": value.success}
    if isinstance(value, Warning):
        return str(value)
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        # A message may be reworded.
        read = {n: getattr(value, n) for n in attributes(type(value)) if n != "message"}
        return contents({name: item for name, item in read.items() if not callable(item)})
    if isinstance(value, dict):
        return {key: contents(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [contents(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def write_json(path, entries):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text(f"{{\n{lines}\n}}\n")


def write(release):
    commands, made = COMMANDS, dict(objects())
    if release != "1.0":
        commands = COMMANDS + COMMANDS_SINCE_1_1
        made.update(objects_since_1_1())
    if release not in ("1.0", "1.1"):
        commands = commands + COMMANDS_SINCE_1_2
        made.update(objects_since_1_2())
    (folder := HERE / release).mkdir(exist_ok=True)
    write_json(folder / "interface.json", interface())
    write_json(folder / "flags.json", flags())
    write_json(folder / "outputs.json", {command: output_keys(command) for command in commands})
    saved = {
        name: (type(value).__name__, pickle.dumps(value, 4), contents(value))
        for name, value in made.items()
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps(saved, 4))


if __name__ == "__main__":
    if HERE.resolve().is_relative_to(Path(lstrs.__file__).parents[1]):
        raise SystemExit("put a copy of the release first on PYTHONPATH")
    write(lstrs.__version__.rpartition(".")[0])
