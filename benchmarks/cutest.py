"""`lstrs.trust_region` beside SciPy's methods on CUTEst, as translated in S2MPJ. Counts only.

    python benchmarks/cutest.py [--every K] [--each] [NAME ...]

It takes the problems of the `optiprofiler` package that have 2 to 50 unknowns, at most bounds, and
are quick to evaluate. Every run gets 200 iterations. We keep our
default tolerances, and SciPy gets gtol=1e-8 and pays only up to its last move.

A point is stationary if no entry of its projected gradient exceeds 1e-6·max(1, |F|) and the
rounding of x. That solves a problem for SciPy; we must also report success.
"""

import argparse
import cProfile
import csv
import multiprocessing
import warnings
from collections.abc import Sequence
from functools import lru_cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from optiprofiler.problem_libs import s2mpj
from scipy.optimize import Bounds, minimize

import lstrs

OPTIONS = {"trust-exact": {}, "trust-krylov": {}, "L-BFGS-B": {"ftol": 0}}
# The kind of problem, our second derivatives, the peer, and the count that is compared.
CONTESTS = [
    ("u", "hess", "trust-exact", "evaluations"),
    ("u", "hessp", "trust-krylov", "products"),
    ("b", "hess", "L-BFGS-B", "evaluations"),
    ("b", "hessp", "L-BFGS-B", "evaluations"),
]
MOST_CALLS = 4000
PEER_SECONDS = 15  # trust-krylov may never return


class Run(NamedTuple):
    claimed: bool = False
    stationary: bool = False
    evaluations: int = 0
    gradients: int = 0
    products: int = 0


def catalogue() -> dict[str, str]:
    """From the name of each small problem to its kind: "u" or "b"."""
    with (files(s2mpj) / "probinfo_python.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["ptype"] in ("u", "b")]
    small = (row for row in rows if 2 <= int(row["dim"]) <= 50 and row["isfeasibility"] == "0")
    return {row["problem_name"]: row["ptype"] for row in small}


def is_quick(name: str) -> bool:
    """By the function calls that one value takes, which stand for its time."""
    problem = s2mpj.s2mpj_load(name)
    with cProfile.Profile() as profile:
        problem.fun(problem.x0)
    return sum(entry.callcount for entry in profile.getstats()) <= MOST_CALLS


def attempt(name: str, method: str, second: str | None) -> Run:
    p, counts, moves = s2mpj.s2mpj_load(name), [0, 0, 0], {}
    hessian = lru_cache(4)(lambda x: p.hess(np.array(x)))

    def counted(place: int, function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            counts[place] += 1
            return function(*arguments)

        return call

    def note(x: Any) -> None:
        moves.setdefault(tuple(x), tuple(counts))

    ours, x, claimed = method == "lstrs", np.clip(p.x0, p.xl, p.xu), False
    forms = {"hess": p.hess, "hessp": counted(2, lambda x, v: hessian(tuple(x)) @ v)}
    try:
        result = minimize(
            counted(0, p.fun),
            x,
            method=lstrs.trust_region if ours else method,
            jac=counted(1, p.grad),
            bounds=Bounds(p.xl, p.xu) if np.isfinite([p.xl, p.xu]).any() else None,
            callback=note,
            options={"maxiter": 200} | ({} if ours else {"gtol": 1e-8, **OPTIONS[method]}),
            **{second: forms[second]} if second else {},
        )
        x, claimed = result.x, bool(result.success)
    except ValueError:  # trust-exact may shrink its radius to NaN at a minimum
        if ours:
            raise
        x = np.array([x, *moves][-1])
    slope = np.abs(np.clip(p.grad(x), x - p.xu, x - p.xl)).max()
    rounding = 100 * np.finfo(float).eps * (np.abs(p.hess(x)) @ np.abs(x)).max()
    stationary = bool(slope <= 1e-6 * max(1, abs(p.fun(x))) + rounding)
    return Run(claimed, stationary, *(counts if ours else moves.get(tuple(x), counts)))


@lru_cache(None)
def peer(name: str, method: str, second: str | None) -> Run:
    with multiprocessing.Pool(1, warnings.simplefilter, ["ignore"]) as pool:
        try:
            return pool.apply_async(attempt, (name, method, second)).get(PEER_SECONDS)
        except multiprocessing.TimeoutError:
            return Run()


def contest(names: Sequence[str], second: str, method: str, count: str, each: bool) -> None:
    ours = [attempt(name, "lstrs", second) for name in names]
    theirs = [peer(name, method, None if method == "L-BFGS-B" else second) for name in names]
    solved = np.array([[a.claimed and a.stationary for a in ours], [b.stationary for b in theirs]])
    false = [sum(run.claimed and not run.stationary for run in runs) for runs in (ours, theirs)]
    print(f"{second} against {method}, on {len(names)} problems")
    for row in zip(names, ours, theirs, strict=True) if each else ():
        print(" ", *row)
    print("  solved {} and {}; false successes {} and {}".format(*solved.sum(axis=1), *false))
    for field in (count, "gradients") if solved.all(axis=0).any() else ():
        counts = np.maximum([[getattr(run, field) for run in runs] for runs in (ours, theirs)], 1)
        mine, other = np.exp(np.log(counts[:, solved.all(axis=0)]).mean(axis=1))
        print(f"  {field} where both solve: {mine:.1f} and {other:.1f}, ratio {mine / other:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="only these problems")
    parser.add_argument("--every", type=int, default=1, metavar="K", help="only every K-th")
    parser.add_argument("--each", action="store_true", help="print every run")
    arguments, kinds = parser.parse_args(), catalogue()
    warnings.simplefilter("ignore")
    for name in set(arguments.names) - kinds.keys():
        parser.error(f"{name} is not among the small problems with at most bounds")
    names = arguments.names or list(filter(is_quick, list(kinds)[:: arguments.every]))
    for kind, *terms in CONTESTS:
        if chosen := [name for name in names if kinds[name] == kind]:
            contest(chosen, *terms, arguments.each)


if __name__ == "__main__":
    main()
