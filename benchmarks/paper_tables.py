"""Tables 2, 3 and 4 of Rojas, Santos and Sorensen, ACM TOMS 34 (2008), with all our methods.

Prints Markdown. The published figures are the paper's products, storage and KKT residual (Table
4: error). Ours include the certificate unless a row says otherwise.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm

import lstrs
import regtools

# Our options, and the paper's column for the same method.
METHODS: dict[str, tuple[dict[str, Any], str]] = {
    "solve (gltr)": ({"method": "gltr"}, ""),
    "gltr, uncertified": ({"method": "gltr", "certify": False}, "GLTR"),
    "lstrs": ({"method": "lstrs"}, "LSTRS"),
    "lstrs, diagonal": ({"method": "lstrs", "preconditioner": True}, ""),
    "lstrs, diagonal, uncertified": ({"preconditioner": True, "certify": False}, ""),
    "lstrs, arpack": ({"method": "lstrs", "eigensolver": "arpack"}, "LSTRS"),
    "lstrs, tchebyshev": ({"method": "lstrs", "eigensolver": "tchebyshev"}, ""),
    "lstrs, arpack, afresh": ({"eigensolver": "arpack", "recycle": False}, ""),
    "lstrs, tchebyshev, afresh": ({"eigensolver": "tchebyshev", "recycle": False}, ""),
    "ssm": ({"method": "ssm"}, "SSM"),
    "ssm, diagonal": ({"method": "ssm", "preconditioner": True}, "SSMd"),
    "sdp, afresh": ({"method": "sdp", "recycle": False}, "SDP"),
}
COLUMNS = ("LSTRS", "SSM", "SSMd", "SDP", "GLTR")
FAMILIES = {
    "Table 2a: Laplacian, easy": (
        partial(regtools.laplacian, hard=False),
        "127, 12, 2e-6; 66, 12, 1e-6; 66, 12, 1e-6; 595, 12, 3e-5; 82, 41, 9e-6",
    ),
    "Table 2b: Laplacian, hard": (
        partial(regtools.laplacian, hard=True),
        "253, 12, 7e-6; 361, 12, 1e-6; 361, 12, 1e-6; 2024, 12, 6e-2; 152, 76, 8e-6",
    ),
    "Table 3a: UDUᵀ, easy": (
        partial(regtools.udut, hard=False),
        "90, 12, 3e-6; 33, 12, 1e-6; 22, 12, 9e-7; 950, 12, 1e-6; 37, 19, 7e-6",
    ),
    "Table 3b: UDUᵀ, hard": (
        partial(regtools.udut, hard=True),
        "954, 36, 1e-5; 420, 36, 2e-6; 156, 36, 1e-6; 1721, 36, 8e-6; 635, 318, 8e-6",
    ),
}
HEAT = {
    "Table 4a: heat, κ = 5": (5, 6.13e-4, "265, 6.1e-4; 665, 2.7e-4; 469, 6.1e-4; 5700, 3.6e-4"),
    "Table 4b: heat, κ = 1": (1, 5.49e-2, "552, 5.5e-2; 620, 3.6e-2; 311, 1.9e-2; 4600, 2.1e-1"),
}


def header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n\n| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")


def solver(options: dict[str, Any], diagonal: np.ndarray) -> Callable[..., lstrs.Result]:
    preconditioner = {"preconditioner": diagonal} if "preconditioner" in options else {}
    return partial(lstrs.solve, **(options | preconditioner))


def storage(result: lstrs.Result) -> int:
    return result.products if result.method == "gltr" else 36


def published(figures: str, column: str) -> str:
    return dict(zip(COLUMNS, figures.split("; "), strict=False)).get(column, "")


def families() -> None:
    for title, (make, figures) in FAMILIES.items():
        header(title, "method", "products", "vectors", "KKT", "global of 10", "published")
        problems = [make(seed=seed) for seed in range(10)]
        for name, (options, column) in METHODS.items():
            rows = []
            for problem in problems:
                H, g, radius = problem
                result = solver(options, problem.diagonal)(H, g, radius, rtol=1e-5)
                x, Hx = result.x, H @ result.x
                kkt = norm(Hx + result.multiplier * x + g) / norm(g)
                is_global = x @ (Hx / 2 + g) <= (1 - 1e-6) * problem.objective
                rows.append((result.products, storage(result), kkt, is_global))
            products, vectors, kkt, share = np.mean(rows, axis=0)
            print(
                f"| {name} | {products:.0f} | {vectors:.0f} | {kkt:.0e} | {10 * share:.0f} "
                f"| {published(figures, column)} |"
            )


def as_published(H: Any, g: Any, radius: float, vectors: int, **options: Any) -> lstrs.Result:
    """The paper's own iteration, with its defaults wherever `options` is silent."""
    tolerances = {"radius": options.pop("eps", 1e-4), "hard_case": options.pop("hard_case", 1e-4)}
    tolerances |= {"interior": 1e-8, "alpha": 1e-8, "nu": 1e-2}
    options |= {"tolerances": lstrs.Tolerances(**tolerances), "max_vectors": 2 * vectors + 4}
    fixed = {"eigensolver": "arpack", "recycle": False, "rescale": False, "certify": False}
    return lstrs.lstrs(H, g, radius, start=np.ones(len(g) + 1), **fixed, **options)


def original() -> None:
    """Sections 6.2 to 6.4 of the paper give the settings."""
    header(
        "recycle=False with the paper's settings", "problem", "mean", "median", "solved", "paper"
    )
    mindiag = {"vectors": 12, "alpha0": "delta_upper"}
    settings = [
        mindiag | {"adaptive": 0.01, "hard_case": 1e-11, "eps": 1e-5},
        mindiag | {"adaptive": 0.01, "hard_case": 1e-11, "eps": 1e-11},
        mindiag | {"adaptive": 0.2, "hard_case": 1e-10},
        {"vectors": 36, "pairs": 12, "adaptive": 0.03, "hard_case": 1e-10, "delta_upper": -4.5},
    ]
    for (title, (make, figures)), options in zip(FAMILIES.items(), settings, strict=True):
        problems = [make(seed=seed) for seed in range(10)]
        runs = [as_published(*p, **{"delta_upper": p.diagonal.min()} | options) for p in problems]
        counts = [run.products for run in runs if run.success]
        print(
            f"| {title} | {np.mean(counts):.0f} | {np.median(counts):.0f} | {len(counts)} of 10 "
            f"| {published(figures, 'LSTRS')} |"
        )
    for (title, (kappa, _, figures)), eps, adaptive in zip(
        HEAT.items(), (1e-3, 1e-2), (0.7, 0.4), strict=True
    ):
        A, b, x = regtools.heat(1000, kappa=kappa)
        problem = A.T @ A, -A.T @ b, norm(x)
        run = as_published(*problem, 10, eps=eps, adaptive=adaptive, heuristics=True)
        error = f"error {norm(run.x - x) / norm(x):.1e}"
        print(f"| {title} | {run.products} | | {error} | {published(figures, 'LSTRS')} |")


def heat() -> None:
    """The loosest tolerance at which each method reaches the error of the paper's LSTRS."""
    for title, (kappa, target, figures) in HEAT.items():
        header(title, "method, uncertified", "products", "vectors", "KKT", "error", "published")
        A, b, x = regtools.heat(1000, kappa=kappa)
        H, g = A.T @ A, -A.T @ b
        for name, (options, column) in METHODS.items():
            if name in ("solve (gltr)", "lstrs, diagonal"):  # the same as their uncertified rows
                continue
            solve = solver(options | {"certify": False, "max_products": 30_000}, H.diagonal())
            for rtol in np.geomspace(1e-3, 1e-9, 37):
                result = solve(H, g, norm(x), rtol=rtol)
                if (error := norm(result.x - x) / norm(x)) <= target or result.products >= 30_000:
                    break
            print(
                f"| {name.removesuffix(', uncertified')} | {result.products} | {storage(result)} "
                f"| {result.kkt:.0e} | {error:.1e} | {published(figures, column)} |"
            )


if __name__ == "__main__":
    families()
    heat()
    original()
