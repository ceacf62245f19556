"""The user's objective and its derivatives: called, checked and counted."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import HessianUpdateStrategy

from .._core import checks
from .._core.blas import EPS, Vector, dot, norm
from .._core.memory import require_memory
from .._core.operators import Product, as_symmetric, checked_product, is_operator
from .differences import Differences
from .hessian import Hessian

Function = Callable[..., Any]

_LOPSIDED = 1e-2  # more asymmetry than this at x0 is a mistake, not an error of differences
_ROUGH = 1e-7  # products with more may be refused by the Krylov solvers, which pick the vectors
_FINE = 1e-12  # and with more than this they are too rough for a verdict
_ASSEMBLED = 2000  # the largest order at which n products and a dense matrix are cheap


class Objective:
    """`hess` is a function, a scheme of differences or an update; `hessp` serves if it is None."""

    def __init__(self, fun: Function, jac: Function, hess: Any, hessp: Any, n: int) -> None:
        self._fun, self._jac, self._hess, self._hessp, self._n = fun, jac, hess, hessp, n
        self.nfev, self.njev, self.nhev, self.precision = 0, 0, 0, EPS
        self._last: tuple[Vector, Vector] | None = None  # x and g of the last Hessian
        self._differences: Differences | None = None
        self._refined = self._inexact = False  # the latter: products have shown asymmetry
        if isinstance(hess, str | HessianUpdateStrategy):
            require_memory(32.0 * n * n, f"an estimate of a {n} x {n} Hessian", "pass hessp")
        if isinstance(hess, HessianUpdateStrategy):
            hess.initialize(n, "hess")

    def value(self, x: Vector) -> float:
        self.nfev += 1
        raw = self._fun(x.copy())
        value = checks.real_array(raw, "fun(x)")
        if value.size != 1:
            raise ValueError(f"fun must return one number, got shape {value.shape}")
        self.precision = max(self.precision, checks.precision(raw))
        return float(value.item())

    def gradient(self, x: Vector) -> Vector:
        self.njev += 1
        raw = self._jac(x.copy())
        convert = checks.numeric_array if x.dtype.kind == "c" else checks.real_array
        g: Vector = convert(raw, "jac(x)").flatten()
        if len(g) != len(x):
            raise ValueError(f"jac must return {len(x)} entries, got {len(g)}")
        return g

    def hessian(self, x: Vector, g: Vector, seed: int | None) -> Hessian | None:
        """None if it is not finite."""
        H = self._evaluate(x, g)
        if is_operator(H):
            try:
                H = self._screen(H, seed)
            except checks.NotFinite:
                return None
        if not is_operator(H):
            H = checks.numeric_sparse(H).copy() if sp.issparse(H) else np.array(H, ndmin=2)
            if not np.isfinite(abs(H).sum()):
                return None
            H = self._symmetrised(H)
        self._last = x, g
        return Hessian(
            as_symmetric(H, "hess" if self._hess else "hessp", len(x), size_from="x0"), seed
        )

    def refine(self) -> bool:
        """Estimate the Hessian well enough for a verdict from now on; false if nothing changes.

        An update is no evidence of curvature (that of BFGS is always positive), so it gives way.
        """
        estimated = isinstance(self._hess, str | HessianUpdateStrategy)
        if self._refined or not (estimated or self._inexact):
            return False
        if estimated and self._hess != "cs":
            self._hess = "3-point"
        self._refined, self._differences = True, None
        return True

    def coarsen(self, precision: float) -> None:
        """Take note of a precision that the type of the values does not show."""
        if precision > 100 * self.precision:
            self.precision, self._refined = precision, False

    def _evaluate(self, x: Vector, g: Vector) -> Any:
        def product(v: Vector) -> Any:
            self.nhev += 1
            length = norm(v) or 1.0  # a product from differences expects a unit vector
            return length * checked_product(self._hessp(x.copy(), v / length), "hessp", len(x))

        if self._hess is None:
            return product
        self.nhev += 1
        if isinstance(self._hess, HessianUpdateStrategy):
            if self._last is not None and (g != self._last[1]).any():
                self._hess.update(x - self._last[0], g - self._last[1])
            return self._hess.get_matrix()
        if isinstance(self._hess, str):
            self._differences = self._differences or Differences(
                self.gradient,
                (self._n, self._n),
                scheme=self._hess,
                sparsity=None,
                step=None,
                typical=1.0,
                precision=self.precision,
            )
            H = self._differences(x, g)
            return H / 2 + H.T / 2
        H = self._hess(x.copy())
        return H if is_operator(H) else checks.native(H, "hess")

    def _screen(self, H: Any, seed: int | None) -> Any:
        """Try two products. If they are rough, the matrix of them, which can be made symmetric."""
        name = "hess" if self._hess else "hessp"

        def fresh() -> Product:  # its test of symmetry has nothing to compare a first product with
            return as_symmetric(H, name, self._n, size_from="x0").apply

        u, v = checks.generator(seed).standard_normal((2, self._n))
        Hu, Hv = fresh()(u), fresh()(v)
        terms = dot(abs(u), abs(Hv)) + dot(abs(v), abs(Hu))
        skew = abs(dot(u, Hv) - dot(v, Hu))
        self._inexact |= skew > _FINE * terms
        if self._n > _ASSEMBLED or (skew <= _ROUGH * terms and not self._refined):
            return H
        return np.array([fresh()(e) for e in np.eye(self._n)]).T

    def _symmetrised(self, H: Any) -> Any:
        """Near a singular minimum differences may be all error, so only x0 can be refused."""
        if H.shape != (self._n, self._n) or H.dtype.kind != "f":
            return H
        H = H.astype(float)
        if self._last is None and abs(H - H.T).max() > _LOPSIDED * abs(H).max():
            return H  # for `as_symmetric` to refuse
        return H / 2 + H.T / 2
