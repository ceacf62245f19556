"""Several solvers on one problem, measured alike."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._core import checks
from .._core.blas import Vector, dot, norm
from .._core.operators import as_operator, as_symmetric
from .._core.result import Iteration, Result, Status
from .._core.types import OperatorLike, Seed, SymmetricLike
from .._least_squares import lstr
from .._quadratic import solve

METHODS: dict[str, dict[str, Any]] = {
    **{
        f"lstrs-{name}": {"method": "lstrs", "eigensolver": name}
        for name in ("subspace", "arpack", "tchebyshev", "dense")
    },
    **{
        name: {"method": name}
        for name in ("lstrs", "gltr", "steihaug", "more_sorensen", "ssm", "sdp", "auto", "lstr")
    },
}
DEFAULT_METHODS = ("lstrs-subspace", "lstrs-arpack", "lstrs-tchebyshev", "gltr")
_OTHER_PROBLEM = {"M", "M_inverse", "weights", "scaling", "scaling_inverse"}


class Row(NamedTuple):
    """One method's line. x_norm, kkt, objective and error are recomputed from the inputs."""

    method: str
    status: Status
    certified: bool
    products: int
    seconds: float
    x_norm: float
    multiplier: float
    kkt: float
    objective: float
    error: float | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """The outcome of `compare`. It prints as a table.

    Attributes
    ----------
    rows : tuple of named tuples
        method, status, certified, products, seconds, x_norm, multiplier, kkt, objective, and
        error, which is ‖x − truth‖/‖truth‖ or None. ``pandas.DataFrame(rows)`` takes them.
    results : dict
        Each method's own `Result`, by name.
    unit : str
        What the products of every row count.
    truth : ndarray or None
    """

    rows: tuple[Row, ...]
    results: dict[str, Result]
    unit: str
    truth: Vector | None

    @property
    def success(self) -> bool:
        """Whether every method succeeded."""
        return all(row.status.success for row in self.rows)

    def __repr__(self) -> str:
        formats = {"products": "d", "seconds": ".3f", "x_norm": ".7g", "multiplier": ".6e"}
        formats |= {"kkt": ".1e", "objective": ".9g"}
        if self.truth is not None:
            formats["error"] = ".3e"
        table = [["method", "status", *formats]] + [
            [row.method, row.status, *(format(getattr(row, k), f) for k, f in formats.items())]
            for row in self.rows
        ]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if k < 2 else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(cells, widths, strict=True))
            )
            for cells in table
        ]
        lines.append(f"Products are {self.unit}.")
        lines += [f"{r.method}: {r.status.message}" for r in self.rows if not r.status.success]
        return "\n".join(lines)


def compare(
    H: SymmetricLike | OperatorLike,
    g: ArrayLike,
    radius: float,
    *,
    least_squares: bool = False,
    methods: Iterable[str] | Mapping[str, Mapping[str, object]] | None = None,
    truth: ArrayLike | None = None,
    rtol: float = 1e-8,
    atol: float = 0.0,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    max_vectors: int | None = None,
    seed: Seed = 0,
    workers: int = 1,
    callback: Callable[[Iteration], object] | None = None,
    verbose: int = 0,
    **options: object,
) -> Comparison:
    """Solve min ½xᵀHx + gᵀx, or min ‖Ax − b‖, with ‖x‖ ≤ radius by several methods.

    Parameters
    ----------
    H : array_like, sparse matrix, linear operator or function
        Symmetric. With `least_squares` it is A, for which a function comes paired with Aᵀ's.
    g : array_like
        The gradient at zero; with `least_squares`, the data b.
    radius : float
        The bound on ‖x‖.
    least_squares : bool
        The quadratic solvers then get AᵀA and −Aᵀb. As that problem is convex they skip the
        certificate, and LSTRS its hard-case correction, which would add noise to x.
    methods : iterable of str, or mapping, optional
        Any method of `solve`; "lstrs-subspace", "lstrs-arpack", "lstrs-tchebyshev" or
        "lstrs-dense" for LSTRS with that eigensolver; and for least squares "lstr". The default
        is the first three of these, "gltr" and, where it applies, "lstr". A mapping gives each
        row its own options, as in ``{"ssmd": {"method": "ssm", "preconditioner": P}}``.
        "sdp" runs the published iteration unless given ``recycle=True``, the default of `solve`,
        with which it takes the steps of "lstrs-arpack".
    truth : array_like, optional
        The x to measure errors from.
    rtol, atol : float
        Each method stops at ‖(H + μI)x + g‖ ≤ max(rtol·‖g‖, atol).
    max_products, max_iterations : int, optional
        The budgets of each method. Products are counted in the table's unit.
    time_limit : float, optional
        The seconds that each method may take.
    max_vectors : int, optional
        How many vectors of length n each method may store.
    seed : int, numpy.random.Generator or None
        For the random vectors of each method.
    workers : int
        Threads for the products of a large sparse matrix; −1 for all processors.
    callback : callable, optional
        Called with each `Iteration` of each method. It stops that method by returning true.
    verbose : int
        1 prints each iteration and each result.
    **options
        Any other option that all the chosen methods take, such as `certify`. Those that change
        a norm, such as `M` or `weights`, are refused.

    Returns
    -------
    Comparison
        It prints as a table, and `lstrs.plot.convergence` draws it.

    Examples
    --------
    >>> A, b, x = regtools.phillips(300)
    >>> table = lstrs.compare(A, b, 2.9, least_squares=True, methods=["gltr", "lstr"], truth=x)
    >>> [(row.method, round(row.x_norm, 4)) for row in table.rows]
    [('gltr', 2.9), ('lstr', 2.9)]
    """
    options |= {"rtol": rtol, "atol": atol, "max_products": max_products, "seed": seed}
    options |= {"max_iterations": max_iterations, "time_limit": time_limit, "workers": workers}
    options |= {"max_vectors": max_vectors, "callback": callback, "verbose": verbose}
    plans, radius = _plans(methods, least_squares, options), checks.radius(radius)
    problem = _LeastSquares(H, g) if least_squares else _Quadratic(H, g)
    if truth is not None:
        truth = checks.vector(truth, "truth", len(problem.g)).copy()
    rows, results = [], {}
    for name, plan in plans.items():
        start = time.perf_counter()
        result, products = problem.solve(radius, options | plan)
        seconds = time.perf_counter() - start
        x, mu = result.x, result.multiplier
        objective, gradient = problem.evaluate(x)
        kkt = norm(gradient + mu * x) / (norm(problem.g) or 1.0) if mu < math.inf else 0.0
        error = None if truth is None else norm(x - truth) / (norm(truth) or 1.0)
        figures = products, seconds, norm(x), mu, kkt, objective, error
        rows.append(Row(name, result.status, result.certified, *figures))
        results[name] = result
    return Comparison(rows=tuple(rows), results=results, unit=problem.unit, truth=truth)


def _plans(
    methods: Any, least_squares: bool, options: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """The options of each row, `method` among them."""
    if "method" in options:
        raise TypeError("compare has no option 'method'; pass methods")
    if methods is None:
        methods = DEFAULT_METHODS + ("lstr",) * bool(least_squares)
    plans = {}
    for name in [methods] if isinstance(methods, str) else methods:
        own = dict(methods[name]) if isinstance(methods, Mapping) else {}
        method = own.pop("method", name)
        method = f"lstrs-{method}" if f"lstrs-{method}" in METHODS else method
        plans[name] = METHODS[checks.choice(method, "each of methods", METHODS)] | own
        if method == "sdp" and "recycle" not in options:  # or it would repeat "lstrs-arpack"
            plans[name].setdefault("recycle", False)
        if method == "lstr" and not least_squares:
            raise ValueError("the method 'lstr' needs a least-squares problem")
        if changed := sorted(_OTHER_PROBLEM & (own.keys() | options.keys())):
            raise ValueError(
                f"compare measures the plain problem, so it takes no {changed[0]}; "
                "transform the inputs instead"
            )
    if not plans:
        raise ValueError("methods is empty; name at least one")
    return plans


class _Quadratic:
    unit = "applications of H"

    def __init__(self, H: Any, g: Any) -> None:
        self.g = checks.vector(g, "g")
        self._given, self._H = H, as_symmetric(H, "H", len(self.g))

    def solve(self, radius: float, options: dict[str, Any]) -> tuple[Result, int]:
        result = solve(self._given, self.g, radius, **options)
        return result, result.products

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        """The objective and its gradient."""
        gradient = self._H.apply(x) + self.g
        return dot(x, gradient + self.g) / 2, gradient


class _LeastSquares:
    unit = "applications of A or of its transpose; one with A'A counts as two"

    def __init__(self, A: Any, b: Any) -> None:
        self._b = checks.vector(b, "b")
        self._given, self._A = A, as_operator(A, "A", rows=len(self._b))
        self.g = -self._A.apply_transpose(self._b)

    def solve(self, radius: float, options: dict[str, Any]) -> tuple[Result, int]:
        method = options.pop("method")
        if method == "lstr":
            for name in ("certify", "failure_probability"):  # its problem is convex
                options.pop(name, None)
            result = lstr(self._given, self._b, radius, **options)
            return result, result.products
        if options.get("max_products") is not None:
            budget = checks.count(options["max_products"], "max_products", at_least=3)
            options["max_products"] = (budget - 1) // 2
        options.setdefault("certify", False)
        if method == "lstrs":
            options.setdefault("correction", False)
        result = solve(self._normal, self.g, radius, method=method, **options)
        return result, 2 * result.products + 1  # one product formed g

    def _normal(self, v: Vector) -> Vector:
        return self._A.apply_transpose(self._A.apply(v))

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        """The misfit, and the gradient of half its square."""
        residual = self._A.apply(x) - self._b
        return norm(residual), self._A.apply_transpose(residual)
