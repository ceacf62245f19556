"""The products and answers of every solver on the benchmark problems, before and after a change.

    python benchmarks/regression.py --save before.json
    python benchmarks/regression.py --against before.json

The second prints each row that differs, and fails if products rose by over 5 % or a run got worse.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.linalg import norm
from paper_tables import METHODS, solver
from scipy.sparse.linalg import aslinearoperator

import lstrs
import regtools

Rows = Iterator[tuple[str, list[Callable[[], Any]]]]
ALLOWED_RISE = 1.05


def quadratic() -> Rows:
    for make, hard in product((regtools.laplacian, regtools.udut), (False, True)):
        family = f"{make.__name__}, {'hard' if hard else 'easy'}"
        problems = [make(hard=hard, seed=seed) for seed in range(10)]
        for name, (options, _) in METHODS.items():
            runs = [partial(solver(options, p.diagonal), *p, rtol=1e-5) for p in problems]
            yield f"{family}: {name}", runs
        yield f"{family}: glrt", [partial(lstrs.glrt, p.H, p.g, 0.05) for p in problems]
        yield f"{family}: steihaug", [partial(lstrs.steihaug, *p) for p in problems]
    small = [regtools.hard_case(150, multiplicity=k, seed=k) for k in (1, 2, 3)]
    yield "hard_case: more_sorensen", [partial(lstrs.more_sorensen, *p) for p in small]
    yield "hard_case: dense", [partial(lstrs.lstrs, *p, eigensolver="dense") for p in small]
    yield "laplacian(316): solve", [partial(lstrs.solve, *regtools.laplacian(316))]


def linear() -> Rows:
    sizes = {"heat": 1000, "phillips": 300, "shaw": 300, "deriv2": 300, "blur": 48}
    for name, size in sizes.items():
        A, clean, x = getattr(regtools, name)(size)
        A, radius = aslinearoperator(A), 0.99 * norm(x)
        L = lstrs.difference_matrix((size, size) if name == "blur" else size)
        noise = 0.01 * norm(clean)
        calls = {
            "lstr": partial(lstrs.lstr, radius=radius),
            "lstr, two passes": partial(lstrs.lstr, radius=radius, max_vectors=0),
            "lsrt": partial(lstrs.lsrt, sigma=1e-5),
            "l2rt": partial(lstrs.l2rt, sigma=1e-4),
            "tikhonov, robust_gcv": partial(lstrs.tikhonov, rule="robust_gcv"),
            "tikhonov, l_curve": partial(lstrs.tikhonov, rule="l_curve"),
            "tikhonov, noise": partial(lstrs.tikhonov, noise_norm=noise),
            "tikhonov, noise, L": partial(lstrs.tikhonov, noise_norm=noise, L=L),
            "tikhonov, lstrs": partial(lstrs.tikhonov, radius=radius, method="lstrs"),
            "tikhonov, x ≥ 0": partial(lstrs.tikhonov, noise_norm=1.05 * noise, nonnegative=True),
        }
        data = [regtools.add_noise(clean, 0.01, seed=seed) for seed in range(3)]
        for label, call in calls.items():
            yield f"{name}: {label}", [partial(call, A, b) for b in data]


def nonlinear() -> Rows:
    for method in ("ostr", "mdtr", "cgtr", "lctr", "cltr", "lstr"):
        problems = [regtools.luksan(k) for k in range(1, 11)]
        fit = partial(lstrs.least_squares, method=method, settings=lstrs.LuksanSettings())
        yield f"luksan: {method}", [partial(fit, p.fun, p.x0, p.jac) for p in problems]


def figures(result: Any) -> tuple[int, float, bool]:
    """The work, the objective, and whether the run succeeded."""
    if isinstance(result, lstrs.Result):
        return result.products, float(result.objective), result.success
    return result.nfev, float(result.cost), bool(result.success)


def report(now: dict[str, Any], before: dict[str, Any]) -> bool:
    passed = True
    for name in (name for name in now if name in before):
        new, old = np.array(now[name]), np.array(before[name])
        rise = new[:, 0].sum() / max(old[:, 0].sum(), 1)
        change = (abs(new[:, 1] - old[:, 1]) / np.maximum(abs(old[:, 1]), 1e-9)).max()
        worse = rise > ALLOWED_RISE or (new[:, 2] < old[:, 2]).any()
        passed &= not worse
        if worse or rise != 1 or change > 1e-5:
            work = f"{old[:, 0].mean():8.1f} -> {new[:, 0].mean():8.1f}"
            print(f"{name:48} {work}, objective moves {change:.0e}{'  WORSE' * int(worse)}")
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--only", default="", help="rows whose name holds this")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    rows = (row for kind in (quadratic, linear, nonlinear) for row in kind())
    now = {name: [figures(run()) for run in runs] for name, runs in rows if options.only in name}
    if options.save:
        options.save.write_text(json.dumps(now))
    if options.against and not report(now, json.loads(options.against.read_text())):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
