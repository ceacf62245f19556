"""How near each rule comes to the best multiplier, on ten of Hansen's problems.

The figure for a draw is its error over the least error that any multiplier gives. The target for
the default rule is a median of at most 1.25, and at most 2 % of draws above 10.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

import lstrs
import regtools

PROBLEMS = [
    *("heat", "phillips", "shaw", "baart", "deriv2"),
    *("foxgood", "gravity", "i_laplace", "wing", "spikes"),
]
RULES = ["robust_gcv", "gcv", "l_curve", "quasi_optimality", "ncp"]
LEVELS = [1e-3, 1e-2, 1e-1]


def ratios(name: str, n: int, draws: int, rule: str, matrix_free: bool) -> list[float]:
    A, _, x = getattr(regtools, name)(n)
    U, s, Vt = np.linalg.svd(A)
    filters = s / (s**2 + s[0] ** 2 * np.geomspace(1e-16, 1, 400)[:, None])
    given, found = aslinearoperator(A) if matrix_free else A, []
    for seed, level in enumerate(LEVELS * draws, start=10**6 * PROBLEMS.index(name)):
        b = regtools.add_noise(A @ x, level, seed=seed)
        best = norm(filters * (U.T @ b) - Vt @ x, axis=1).min()
        found.append(norm(lstrs.tikhonov(given, b, rule=rule).x - x) / best)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128)
    parser.add_argument("--draws", type=int, default=34, help="for each problem and noise level")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    print("| rule | A | draws | median | above 10 | worst |\n|---|---|---|---|---|---|")
    for rule, free in product(RULES, (False, True)):
        found = np.ravel([ratios(p, options.size, options.draws, rule, free) for p in PROBLEMS])
        print(
            f"| {rule} | {'operator' if free else 'matrix'} | {found.size} "
            f"| {np.median(found):.2f} | {np.mean(found > 10):.1%} | {found.max():.3g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
