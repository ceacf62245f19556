"""How near each rule comes to the best multiplier: on random problems, and on some named kinds.

The figure for a draw is its error over the least error that any multiplier gives. The random
problems have odd seeds, on which the default rule's constants were not fixed.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import random_problems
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
RULES = ["auto", "reml", "robust_gcv", "gcv", "l_curve", "quasi_optimality", "ncp"]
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


def judged(draw: Any, hide: Callable[[np.ndarray], Any]) -> np.ndarray:
    """For each rule, the figure and whether it warned."""
    least, A = draw.least_error(), hide(draw.A)
    results = (lstrs.tikhonov(A, draw.b, rule=rule, **draw.options()) for rule in RULES)
    return np.array([(max(norm(one.x - draw.x) / least, 1), bool(one.warnings)) for one in results])


def at_random(count: int, hide: Callable[[np.ndarray], Any]) -> None:
    draws = [random_problems.draw(2 * k + 1) for k in range(count)]
    white = np.array([draw.kinds[2] in random_problems.WHITE for draw in draws])
    heads = "geometric mean", "over 2", "of those, warned", "over 5", "of those, warned"
    print(f"| rule | {' | '.join(heads)} | false alarms | worst in silence |\n" + "|---" * 8 + "|")
    table = np.transpose([judged(draw, hide) for draw in draws], (1, 2, 0))
    for rule, (ratio, warned) in zip(RULES, table, strict=True):
        cells = [f"{np.exp(np.log(ratio).mean()):.2f}"]
        for bad in ratio > 2, ratio > 5:
            cells += [f"{bad.mean():.1%}", f"{warned[bad].sum() / max(bad.sum(), 1):.0%}"]
        cells += [f"{warned[white & (ratio < 1.25)].mean():.1%}", f"{ratio[warned == 0].max():.2g}"]
        print(f"| {rule} | {' | '.join(cells)} |", flush=True)


def by_kind(size: int, count: int, hide: Callable[[np.ndarray], Any]) -> None:
    families = {"Hansen's ten": partial(hansen, size)}
    for make in seasons, derivative, shells, relaxation, filtered, regression:
        families[make.__name__] = partial(family, make)
    print("\n| median; worst | draws | " + " | ".join(RULES) + " |\n" + "|---" * 9 + "|")
    for name, draws in families.items():
        rows = [judged(draw, hide)[:, 0] for draw in draws(count)]
        cells = [f"{np.median(rule):.2f}; {rule.max():.2g}" for rule in np.transpose(rows)]
        print(f"| {name} | {len(rows)} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--random", type=int, default=1200, help="the number of random problems")
    parser.add_argument("--size", type=int, default=128, help="of Hansen's problems")
    parser.add_argument("--draws", type=int, default=34, help="for each kind and noise level")
    parser.add_argument("--operator", action="store_true", help="hide the entries of A")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    hide = aslinearoperator if options.operator else np.asarray
    at_random(options.random, hide)
    by_kind(options.size, options.draws, hide)


if __name__ == "__main__":
    main()
