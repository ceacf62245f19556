"""`lstrs.least_squares` beside Lukšan's Tables 1 to 5 and `scipy.optimize.least_squares`.

    python benchmarks/nonlinear.py [--nist FOLDER] [--only paper nist time large]

FOLDER holds the 27 .dat files of NIST's nonlinear regression reference datasets. Counts read
steps-residuals-Jacobians. The paper is L. Lukšan, "Combined trust region methods for nonlinear
least squares", Kybernetika 32 (1996).
"""

import argparse
import re
import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from scipy.optimize import OptimizeResult

import lstrs
from regtools import NonlinearProblem, luksan, more_garbow_hillstrom

DENSE = [more_garbow_hillstrom(number) for number in range(1, 31)]
SPARSE = [luksan(number) for number in range(1, 11)]

TABLE_1 = {
    False: ["1274-1598-1304", "1073-1311-1103", "596-773-626", "622-810-652", "649-840-679"],
    True: ["1302-1526-1332", "1075-1327-1105", "576-757-606", "619-815-649", "650-850-680"],
}
TABLE_2 = {"ostr": "605-755-635", "cgtr": "675-852-705", "mdtr": "576-757-606"}
TABLE_3 = {"ostr": "236-266-246", "cgtr": "288-322-298", "mdtr": "234-274-244"}
TABLE_4 = {"cgtr": "603-765-613", "lctr": "455-596-465", "cltr": "528-682-538", "lstr": ""}
TABLE_5 = {"cgtr": "658", "lctr": "442", "cltr": "534"}  # its other counts are of single residuals


class Run(NamedTuple):
    name: str
    fun: Callable[..., Any]
    x0: Any
    jac: Any
    solved: Callable[[OptimizeResult], bool]
    bounds: Any = -np.inf, np.inf


def at_minimum(problem: NonlinearProblem, result: OptimizeResult) -> bool:
    return any(abs(result.cost - cost) <= 1e-3 * cost + 5e-8 for cost in problem.minima)


def as_published(problem: NonlinearProblem, differences: bool, **options: Any) -> OptimizeResult:
    if problem.name == "Brown badly scaled":  # it must travel 1e6, and the paper takes few steps
        options["settings"] = replace(options["settings"], max_radius=1e6)
    options |= {"jac_sparsity": problem.jac(problem.x0)} if differences else {"jac": problem.jac}
    return lstrs.least_squares(problem.fun, problem.x0, **options)


def row(
    label: str,
    paper: str,
    problems: Sequence[NonlinearProblem],
    differences: bool = False,
    **options: Any,
) -> None:
    results = [as_published(p, differences, **options) for p in problems]
    ours = "-".join(str(sum(r[key] for r in results)) for key in ("nit", "nfev", "njev"))
    missed = [p.name for p, r in zip(problems, results, strict=True) if not at_minimum(p, r)]
    print(f"  {label:<26}{paper:<16}{ours:<16}{', '.join(missed)}")


def paper_tables() -> None:
    # The paper's dense counts are reproduced by ε₂ = 1e-6, and not by 1e-8.
    dense, sparse = lstrs.LuksanSettings(gradient=1e-6), lstrs.LuksanSettings()
    print(f"{'':<28}{'paper':<16}{'ours':<16}not at a known minimum")
    print("Table 1: mdtr on the dense set")
    for modified, counts in TABLE_1.items():
        for m, paper in enumerate(counts, 1):
            label = f"{'modified' if modified else 'basic'}, m = {m}"
            row(
                label,
                paper,
                DENSE,
                method="mdtr",
                krylov_steps=m,
                modified=modified,
                settings=dense,
            )
    print("Table 2: the dense set")
    for method, paper in TABLE_2.items():
        row(method, paper, DENSE, method=method, settings=dense)
    exact = replace(dense, max_forcing=1e-8)
    row("cgtr, forcing term 1e-8", TABLE_2["cgtr"], DENSE, method="cgtr", settings=exact)
    print("Table 3: problems 21 to 30 with n = 40")
    larger = [more_garbow_hillstrom(number, 40) for number in range(21, 31)]
    for method, paper in TABLE_3.items():
        row(method, paper, larger, method=method, krylov_steps=4, settings=dense)
    print("Table 4: the sparse set")
    for method, paper in TABLE_4.items():
        row(method, paper, SPARSE, method=method, settings=sparse)
    print("Table 5: the sparse set by differences")
    for method, paper in TABLE_5.items():
        row(method, paper, SPARSE, differences=True, method=method, settings=sparse)


def read_nist(path: Path) -> list[Run]:
    """One run for each start, with the model compiled from the file's own formula."""
    text = path.read_text()
    model = re.search(r"^\s*(y|log\[y\])\s*=(.*?)\+\s*e\s*$", text, re.MULTILINE | re.DOTALL)
    formula = re.sub(r"\s", "", model[2]).replace("[", "(").replace("]", ")") if model else ""
    if not model or not re.fullmatch(r"(b\d|x|exp|sin|cos|arctan|pi|[\d.+\-*/()])+", formula):
        raise ValueError(f"{path} has no model of NIST's kind")
    code = compile(formula, str(path), "eval")
    table = np.loadtxt(re.findall(r"^\s*b\d =(.*)$", text, re.MULTILINE))
    y, *x = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T
    y = y if model[1] == "y" else np.log(y)
    names = {name: getattr(np, name) for name in ("exp", "sin", "cos", "arctan", "pi")}
    names |= {"x": x[0], "x1": x[0], "x2": x[-1]}
    keys = [f"b{j + 1}" for j in range(len(table))]

    def fun(b: Any) -> Any:
        return eval(code, names, dict(zip(keys, b, strict=True))) - y

    def jac(b: Any) -> Any:  # every complex step at once
        return fun((b + 1e-40j * np.eye(len(b))).T[:, :, None]).imag.T * 1e40

    def solved(result: OptimizeResult) -> bool:
        return bool(np.abs(result.x / table[:, 2] - 1).max() <= 1e-6)

    return [Run(f"{path.stem}/{k + 1}", fun, table[:, k], jac, solved) for k in (0, 1)]


def trf(run: Run, tolerance: float) -> OptimizeResult:
    options = dict.fromkeys(("ftol", "xtol", "gtol"), tolerance)
    return scipy.optimize.least_squares(
        run.fun, run.x0, run.jac, run.bounds, max_nfev=2000, **options
    )


def nist_scores(runs: list[Run]) -> None:
    print(f"NIST runs solved to 6 digits, of {len(runs)}")
    theirs = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-8)
    ours = {"ftol": 1e-15, "xtol": 1e-8, "gtol": 1e-12, "max_nfev": 2500}
    solvers = {
        "SciPy's trf": scipy.optimize.least_squares,
        "trf, our tolerances": partial(scipy.optimize.least_squares, **ours),
        "trf, all at 1e-15": partial(
            scipy.optimize.least_squares, **ours | dict.fromkeys(theirs, 1e-15)
        ),
        "auto, SciPy's tolerances": partial(lstrs.least_squares, **theirs),
    }
    for method in ("auto", "mdtr", "cgtr", "lctr", "cltr", "lstr"):
        solvers[method] = partial(lstrs.least_squares, method=method)
    print(f"  {'':<26}{'Jacobian':<10}differences")
    for name, solver in solvers.items():
        exact = sum(run.solved(solver(run.fun, run.x0, run.jac)) for run in runs)
        print(f"  {name:<26}{exact:<10}{sum(run.solved(solver(run.fun, run.x0)) for run in runs)}")


def best_time(call: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def as_run(problem: NonlinearProblem) -> Run:
    def solved(result: OptimizeResult) -> bool:
        return any(abs(result.cost - cost) <= 1e-5 * cost + 1e-16 for cost in problem.minima)

    return Run(problem.name, problem.fun, problem.x0, problem.jac, solved)


def bounded(run: Run) -> Run:
    """Every other unknown may go only nine tenths of the way to where the free run takes it."""
    edge = run.x0 + 0.9 * (trf(run, 1e-15).x - run.x0)
    held = np.arange(len(edge)) % 2 == 0
    lower, upper = (np.where(held & (s * edge > s * run.x0), edge, s * np.inf) for s in (-1, 1))
    run = run._replace(bounds=(lower, upper))
    least = min(
        trf(run, 1e-15).cost, lstrs.least_squares(run.fun, run.x0, run.jac, run.bounds).cost
    )
    return run._replace(solved=lambda result: result.cost <= (1 + 1e-9) * least + 1e-16)


def race(label: str, runs: list[Run]) -> None:
    """Our defaults against trf at the loosest tolerance that solves each run, if both can."""
    rows, missed = [], {"ours": 0, "trf": 0}
    for run in runs:
        ours = partial(lstrs.least_squares, run.fun, run.x0, run.jac, run.bounds)
        tolerance = next((t for t in (1e-8, 1e-10, 1e-12, 1e-15) if run.solved(trf(run, t))), None)
        solved = run.solved(result := ours())
        missed["ours"] += not solved
        missed["trf"] += tolerance is None
        if solved and tolerance is not None:
            theirs = partial(trf, run, tolerance)
            rows.append((best_time(ours), best_time(theirs), result.nfev, theirs().nfev))
    mine, theirs, calls, their_calls = np.array(rows).T
    print(
        f"  {label:<20}time {mine.sum() / theirs.sum():.2f}, median {np.median(mine / theirs):.2f}"
        f"  evaluations {calls.sum() / their_calls.sum():.2f}, median "
        f"{np.median(calls / their_calls):.2f}  over {len(rows)} runs; unsolved: "
        f"ours {missed['ours']}, trf {missed['trf']}"
    )


def wall_times(nist: list[Run]) -> None:
    print("Ours over SciPy's trf, at equal accuracy")
    race("dense set", [as_run(problem) for problem in DENSE])
    race("dense, n = 400", [as_run(more_garbow_hillstrom(k, 400)) for k in (21, 28, 29, 30)])
    race("sparse set", [as_run(problem) for problem in SPARSE])
    race("Broyden, n = 100000", [as_run(luksan(number, 100_000)) for number in (5, 6)])
    race("dense set, bounded", [bounded(as_run(problem)) for problem in DENSE])
    race("sparse set, bounded", [bounded(as_run(problem)) for problem in SPARSE])
    if nist:
        race("NIST", nist)
        race("NIST, bounded", [bounded(run) for run in nist])


def large() -> None:
    print("Broyden tridiagonal")
    for n in (10_000, 100_000, 1_000_000):
        p = luksan(5, n)
        for label, options in (
            ("Jacobian", {"jac": p.jac}),
            ("pattern", {"jac_sparsity": p.jac(p.x0)}),
        ):
            solve = partial(lstrs.least_squares, p.fun, p.x0, **options)
            tracemalloc.start()
            cost = solve().cost
            vectors = tracemalloc.get_traced_memory()[1] / p.x0.nbytes
            tracemalloc.stop()
            seconds = best_time(solve, 1)
            print(
                f"  n = {n:<9}{label:<10}{seconds:6.2f} s  {vectors:.0f} vectors  cost {cost:.0e}"
            )


def main() -> None:
    parts = ["paper", "nist", "time", "large"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nist", type=Path, metavar="FOLDER", help="where NIST's .dat files are")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    files = sorted(options.nist.glob("*.dat")) if options.nist else []
    if options.nist and not files:
        parser.error(f"{options.nist} holds no .dat files")
    nist = [run for path in files for run in read_nist(path)]
    with np.errstate(all="ignore"):
        if "paper" in options.only:
            paper_tables()
        if "nist" in options.only and nist:
            nist_scores(nist)
        if "time" in options.only:
            wall_times(nist)
        if "large" in options.only:
            large()


if __name__ == "__main__":
    main()
