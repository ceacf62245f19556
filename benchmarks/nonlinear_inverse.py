"""`nonlinear_tikhonov` beside SciPy's `least_squares` on the stacked residual.

Both are given the norm of the noise. For SciPy, μ falls by decades until the misfit is below it,
and Brent's method then meets it to 1 % in μ; each fit starts from the last.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import brentq, least_squares
from scipy.sparse.linalg import LinearOperator

import lstrs
import regtools

Array = np.ndarray
DRAWS = 5


@dataclass
class Model:
    """It counts its Jacobians, and the products with those that are operators."""

    name: str
    forward: Callable[[Array], Array]
    derivative: Callable[[Array], Any]
    x: Array
    x0: Array
    L: Any
    jacobians: int = 0
    products: int = 0

    def jac(self, x: Array) -> Any:
        self.jacobians += 1
        if isinstance(J := self.derivative(x), np.ndarray):
            return J

        def counted(image: Array) -> Array:
            self.products += 1
            return image

        return LinearOperator(
            J.shape, lambda v: counted(J @ v), lambda u: counted(J.T @ u), dtype=float
        )


def models() -> Iterator[Model]:
    for p in regtools.sounding(), regtools.conductivity(), regtools.autoconvolution():
        yield Model(p.name, p.forward, p.jac, p.x, p.x0, lstrs.difference_matrix(len(p.x)))
    rays = regtools.tomography(48)
    A = rays.A * (2 / rays.b.max())

    def transmitted(x: Array) -> Array:
        return np.exp(-(A @ x))

    def derivative(x: Array) -> Any:
        return sp.diags_array(-transmitted(x)) @ A

    L = lstrs.difference_matrix((48, 48))
    yield Model(
        "absorption along rays, an operator", transmitted, derivative, rays.x, 0 * rays.x, L
    )


def ours(model: Model, b: Array, noise: float | None) -> Array:
    options = {"L": model.L, "prior": model.x0, "noise_norm": noise}
    result = lstrs.nonlinear_tikhonov(model.forward, b, model.x0, model.jac, **options)
    assert result.success
    return result.x


def stacked(model: Model, b: Array, noise: float) -> Array:
    x, m, excesses = model.x0.copy(), len(b), {}

    def excess(logarithm: float) -> float:
        if logarithm in excesses:
            return excesses[logarithm]
        L = math.exp(logarithm / 2) * model.L

        def jac(x: Array) -> Any:
            if isinstance(J := model.jac(x), np.ndarray):
                return np.vstack([J, L.toarray()])
            return LinearOperator(
                (m + L.shape[0], len(x)),
                lambda v: np.append(J @ v.ravel(), L @ v.ravel()),
                lambda u: J.T @ u[:m] + L.T @ u[m:],
                dtype=float,
            )

        x[:] = least_squares(
            lambda x: np.append(model.forward(x) - b, L @ (x - model.x0)), x, jac
        ).x
        return excesses.setdefault(logarithm, norm(model.forward(x) - b) - noise)

    low = next(t for t in math.log(10) * np.arange(1, -16, -1) if excess(t) < 0)
    brentq(excess, low, min(t for t in excesses if t > low) if len(excesses) > 1 else 20, xtol=0.01)
    return x


def main() -> None:
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    solvers = {
        "ours": ours,
        "SciPy": stacked,
        "ours, by the rule": lambda m, b, _: ours(m, b, None),
    }
    print("| problem | solver | Jacobians | products | error |\n|---|---|---|---|---|")
    for model in models():
        clean = model.forward(model.x)
        for name, solve in solvers.items():
            rows = []
            for rng in map(np.random.default_rng, range(DRAWS)):
                noise = 0.01 * clean.std() * rng.standard_normal(len(clean))
                model.jacobians = model.products = 0
                x = solve(model, clean + noise, 1.05 * norm(noise))
                error = norm(x - model.x) / norm(model.x - model.x0)
                rows.append((model.jacobians, model.products, error))
            jacobians, products, error = np.median(rows, axis=0)
            cells = f"{jacobians:.0f} | {int(products) or ''} | {error:.1%}"
            print(f"| {model.name} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
