"""How near each rule comes to the best multiplier, on Hansen's problems and on measured kinds.

The figure for a draw is its error over the least error that any multiplier gives. The target for
the default rule on Hansen's problems is a median of at most 1.25, and at most 2 % above 10.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

import lstrs
import regtools

HANSEN = [
    *("heat", "phillips", "shaw", "baart", "deriv2"),
    *("foxgood", "gravity", "i_laplace", "wing", "spikes"),
]
RULES = ["auto", "robust_gcv", "gcv", "l_curve", "quasi_optimality", "ncp"]
LEVELS = [1e-3, 1e-2, 1e-1]
Random = np.random.Generator


class Draw(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    x: np.ndarray
    order: int = 0  # of the differences that are penalised
    nonnegative: bool = False

    def options(self) -> dict[str, Any]:
        L = lstrs.difference_matrix(len(self.x), self.order) if self.order else None
        return {"L": L, "nonnegative": self.nonnegative}

    def least_error(self) -> float:
        A, b, x, order, nonnegative = self
        if not (order or nonnegative):
            U, s, Vt = np.linalg.svd(A, full_matrices=False)
            filters = s / (s**2 + s[0] ** 2 * np.geomspace(1e-16, 1, 400)[:, None])
            return norm(filters * (U.T @ b) - Vt @ x, axis=1).min()
        L = lstrs.difference_matrix(len(x), order).toarray()
        mus = norm(A, 2) ** 2 * np.geomspace(1e-10, 1e8, 73)
        if nonnegative:
            data = np.append(b, np.zeros(len(L)))
            solutions = [nnls(np.vstack([A, mu**0.5 * L]), data, maxiter=10**4)[0] for mu in mus]
        else:
            solutions = [np.linalg.solve(A.T @ A + mu * L.T @ L, A.T @ b) for mu in mus]
        return norm(np.array(solutions) - x, axis=1).min()


def hansen(size: int, draws: int) -> Iterator[Draw]:
    for index, name in enumerate(HANSEN):
        A, _, x = getattr(regtools, name)(size)
        for seed, level in enumerate(LEVELS * draws, start=10**6 * index):
            yield Draw(A, regtools.add_noise(A @ x, level, seed=seed), x)


def measured(A: np.ndarray, x: np.ndarray, rng: Random, level: float, **how: Any) -> Draw:
    return Draw(A, A @ x + level * np.std(A @ x) * rng.standard_normal(len(A)), x, **how)


def seasons(rng: Random) -> Draw:
    """A trend with a cycle of 8 to 30 samples, of which a fifth are missing."""
    t = np.arange(300)
    x = 4 * (t / 300) ** 2 + np.sin(2 * np.pi * t / rng.uniform(8, 30))
    return measured(np.eye(300)[rng.random(300) > 0.2], x, rng, 0.25, order=2)


def derivative(rng: Random) -> Draw:
    """A speed from noisy positions."""
    t = np.linspace(0, 1, 200)
    return measured(np.tri(200), np.sin(rng.uniform(4, 15) * t) + t, rng, 0.03, order=2)


def shells(rng: Random) -> Draw:
    """The density of a round body with thin shells, from the lengths of its chords."""
    r = np.arange(151.0)
    A = 2 * np.diff(np.sqrt(np.maximum(r**2 - r[:-1, None] ** 2, 0)))
    x = np.exp(-(((r[:-1, None] - rng.uniform(20, 140, 5)) / 2) ** 2)).sum(axis=1)
    return measured(A, x, rng, 0.05, order=1)


def relaxation(rng: Random) -> Draw:
    """A non-negative distribution of decay times."""
    u = np.linspace(-3, 1, 60)
    A = np.exp(-np.geomspace(1e-4, 30, 150)[:, None] / 10**u)
    x = np.exp(-(((u[:, None] - rng.uniform(-2.5, 0.5, 2)) / 0.2) ** 2)).sum(axis=1)
    return measured(A, x, rng, 0.003, nonnegative=True)


def filtered(rng: Random) -> Draw:
    """A spectrum behind a slit, whose noise the electronics have smoothed."""
    A = gaussian_filter1d(np.eye(250), 3, axis=0)
    x = np.exp(-(((np.arange(250)[:, None] - rng.uniform(20, 230, 6)) / 5) ** 2)).sum(axis=1)
    noise = gaussian_filter1d(rng.standard_normal(250), rng.uniform(0.7, 1.5))
    return Draw(A, A @ x + 0.03 * noise, x)


def regression(rng: Random) -> Draw:
    """Thirty correlated predictors."""
    A = rng.standard_normal((120, 30)) + 2 * rng.standard_normal((120, 1))
    return measured(A, rng.standard_normal(30), rng, 0.4)


def family(make: Callable[[Random], Draw], draws: int) -> Iterator[Draw]:
    return (make(np.random.default_rng(seed)) for seed in range(draws))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128, help="of Hansen's problems")
    parser.add_argument("--draws", type=int, default=34, help="for each problem and noise level")
    parser.add_argument("--operator", action="store_true", help="hide the entries of A")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    families = {"Hansen's ten": partial(hansen, options.size)}
    for make in seasons, derivative, shells, relaxation, filtered, regression:
        families[make.__name__] = partial(family, make)
    hide = aslinearoperator if options.operator else np.asarray
    print("| median; worst | draws | " + " | ".join(RULES) + " |\n" + "|---" * 8 + "|")
    for name, draws in families.items():
        rows = []
        for draw in draws(options.draws):
            found = (lstrs.tikhonov(hide(draw.A), draw.b, rule=r, **draw.options()) for r in RULES)
            rows.append(np.array([norm(one.x - draw.x) for one in found]) / draw.least_error())
        cells = [f"{np.median(rule):.2f}; {rule.max():.2g}" for rule in np.transpose(rows)]
        print(f"| {name} | {len(rows)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
