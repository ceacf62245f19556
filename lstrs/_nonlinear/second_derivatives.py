"""The Hessian at each iterate, from whatever the user gave: a matrix, products, or neither.

Products stay products unless the n that make a matrix are no more than the work would take anyway.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import HessianUpdateStrategy

from .._core import checks
from .._core.blas import Vector, dot, norm
from .._core.memory import require_memory
from .._core.operators import Product, as_symmetric, checked_product, is_operator
from .differences import Differences
from .estimates import GradientDifferences
from .hessian import Hessian
from .objective import Objective

_LOPSIDED = 1e-2  # more asymmetry than this at x0 is a mistake, not an error of differences
_FINE = 1e-12  # products with more are rough
_SHRUNK = 0.01  # a fall in ‖x‖ after which the steps of products are chosen again
# The orders up to which products are assembled.
_FOR_A_STEP = 4  # a loose solve takes about so many
_FOR_A_VERDICT = 20  # and the units, a certificate and an accurate solve so many
_FROM_VALUES = 50  # without jac: n² values of F, where each product takes 2n
_BEFORE_FAILING = 2000  # if they are rough; a dense matrix is still cheap


class SecondDerivatives:
    """`hess` is a function, a scheme of differences or an update; `hessp` serves if it is None."""

    def __init__(
        self, objective: Objective, hess: Any, hessp: Any, n: int, seed: int | None
    ) -> None:
        self._objective, self._hess, self._hessp = objective, hess, hessp
        self._n, self._seed, self.nhev = n, seed, 0
        self._assembled_up_to = _FOR_A_STEP
        self._last: tuple[Vector, Vector] | None = None  # x and g of the last Hessian
        self._differences: Differences | None = None
        self._sizes = np.zeros(n)  # the largest that each unknown has been
        self._factor: float | None = None  # for the steps of products, until it is in doubt
        self._length = 0.0  # ‖x‖ when that was chosen
        self._refined, self._rough = False, isinstance(hess, str | HessianUpdateStrategy)
        self._products = False  # the last Hessian had no matrix
        if isinstance(hess, HessianUpdateStrategy):
            require_memory(32.0 * n * n, f"an estimate of a {n} x {n} Hessian", "leave hess out")
            hess.initialize(n, "hess")

    def __call__(self, x: Vector, value: float, g: Vector) -> Hessian:
        """Raises `NotFinite` if it is seen not to be."""
        H = self._evaluate(x, value, g)
        if callable(H) and (self._n <= self._assembled_up_to or self._lopsided(H)):
            H = np.array([H(e) for e in np.eye(self._n)]).T
        self._products = callable(H)
        H = Hessian(H if self._products else self._checked(H), self._n, self._seed, self._error)
        if self._objective.estimate is not None and self._error:
            H.first_units = 1 / self._objective.estimate.steps  # in others, the soft rows are lost
        self._last = x, g
        return H

    @property
    def _error(self) -> float:
        if self._hess not in ("2-point", "3-point"):
            return 0.0
        objective = self._objective
        nested = objective.estimate is not None and self._products  # differences of differences
        return objective.gradient_precision ** (1 / 3 if nested else 1 / 2)

    def refine(self) -> bool:
        """Be good enough for a verdict from now on; false if nothing changes.

        An update is no evidence of curvature (that of BFGS is always positive), so it gives way.
        """
        estimated = isinstance(self._hess, str | HessianUpdateStrategy)
        if self._refined:
            return estimated and self._products and self.reconsider()
        self._refined, self._assembled_up_to = True, _FOR_A_VERDICT
        if isinstance(self._hess, HessianUpdateStrategy):
            self._hess, self._assembled_up_to = "2-point", self._n
            return True
        return self.reconsider() or (self._products and self._n <= _FOR_A_VERDICT)

    def reconsider(self) -> bool:
        """Choose the steps of differences afresh; false if there are none."""
        self._differences = self._factor = None
        return isinstance(self._hess, str) and self._objective.estimate is None

    def assemble(self) -> bool:
        """The last resort for rough products: a matrix, which can be made symmetric."""
        if not (self._rough and self._products and self._n <= _BEFORE_FAILING):
            return False
        self._assembled_up_to = self._n
        return True

    @property
    def _name(self) -> str:
        return "hessp" if self._hess is None else "hess"

    def _evaluate(self, x: Vector, value: float, g: Vector) -> Any:
        def product(v: Vector) -> Vector:
            self.nhev += 1
            length = norm(v)  # a product from the user's differences expects a unit vector
            return length * checked_product(self._hessp(x.copy(), v / length), "hessp", len(x))

        if self._hess is None:
            return product
        self.nhev += 1
        if isinstance(self._hess, str):
            return self._by_differences(x, value, g)
        if isinstance(self._hess, HessianUpdateStrategy):
            if self._last is not None and (g != self._last[1]).any():
                self._hess.update(x - self._last[0], g - self._last[1])
            return self._hess.get_matrix()
        H = self._hess(x.copy())
        if not is_operator(H):
            return checks.native(H, "hess")
        # Adapted anew each time, as the test of symmetry would refuse products that are rough.
        return lambda v: as_symmetric(H, "hess", self._n, size_from="x0").apply(v)

    def _by_differences(self, x: Vector, value: float, g: Vector) -> Any:
        objective, scheme = self._objective, self._hess
        if objective.estimate is not None:
            if self._n <= max(self._assembled_up_to, _FROM_VALUES):
                return objective.estimate.hessian(x, value, objective.precision)
            steps = objective.estimate.steps
            return GradientDifferences(objective.gradient, x, g, steps, scheme, objective.box, True)
        self._sizes = np.maximum(self._sizes, np.abs(x))
        if self._n <= self._assembled_up_to:
            return self._dense_differences(x, g)
        precision = objective.gradient_precision
        sizes = np.where(self._sizes > 0, self._sizes, self._sizes.mean() or 1.0)
        steps = precision ** (1 / 3 if scheme == "3-point" else 1 / 2) * sizes
        if self._factor is None or norm(x) < _SHRUNK * self._length:
            self._length = norm(x)
            trial = GradientDifferences(objective.gradient, x, g, steps, scheme, objective.box)
            self._factor = trial.best_factor(min(1e3 * math.sqrt(precision), 0.1))
        steps *= self._factor
        return GradientDifferences(objective.gradient, x, g, steps, scheme, objective.box)

    def _dense_differences(self, x: Vector, g: Vector) -> Any:
        self._differences = self._differences or Differences(
            self._objective.gradient,
            (self._n, self._n),
            scheme="3-point" if self._refined and self._hess != "cs" else self._hess,
            sparsity=None,
            step=None,
            typical=1.0,
            precision=self._objective.gradient_precision,
            box=self._objective.box,
        )
        self._differences.reach = self._sizes
        return self._differences(x, g)

    def _lopsided(self, H: Product) -> bool:
        """Whether the user's products at x0 are far from symmetric, so that entries must decide."""
        if self._last is not None or isinstance(self._hess, str):
            return False
        u, v = checks.generator(self._seed).standard_normal((2, self._n))
        Hu, Hv = H(u), H(v)
        skew, terms = abs(dot(u, Hv) - dot(v, Hu)), math.hypot(norm(u * Hv), norm(v * Hu))
        self._rough = skew > _FINE * terms
        if skew > _LOPSIDED * terms and self._n > _BEFORE_FAILING:
            raise ValueError(
                f"{self._name} must be symmetric, but uᵀHv and vᵀHu differ by "
                f"{skew / terms:.1e} of the size of their terms"
            )
        return skew > _LOPSIDED * terms

    def _checked(self, H: Any) -> Any:
        """Near a singular minimum differences may be all error, so only x0 can be refused."""
        H = checks.numeric_sparse(H).copy() if sp.issparse(H) else np.array(H, ndmin=2)
        if not np.isfinite(abs(H).sum()):
            raise checks.NotFinite(f"{self._name} holds NaN or infinity")
        if H.shape == (self._n, self._n) and H.dtype.kind == "f":
            H = H.astype(float)
            trusted = self._last is not None or isinstance(self._hess, str)
            if trusted or abs(H - H.T).max() <= _LOPSIDED * abs(H).max():
                H = H / 2 + H.T / 2
        return as_symmetric(H, self._name, self._n, size_from="x0").matrix
