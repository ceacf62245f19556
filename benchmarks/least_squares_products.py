"""The products of lstr: beside the LSTRS paper, and for twenty radii on one basis."""

import numpy as np
from numpy.linalg import norm

import lstrs
import regtools

# κ, the smallest error in Table 4 of Rojas, Santos and Sorensen (2008), and its product pairs.
PAPER = [(5, 2.69e-4, 665), (1, 1.89e-2, 311)]


def main() -> None:
    for kappa, target, pairs in PAPER:
        A, b, x = regtools.heat(1000, kappa=kappa)
        runs = (lstrs.lstr(A, b, norm(x), rtol=rtol) for rtol in np.geomspace(1e-5, 1e-9, 17))
        first = next(run for run in runs if norm(run.x - x) <= target * norm(x))
        print(f"heat, κ = {kappa}: error {target} in {first.products // 2} pairs (paper: {pairs})")

    A, b, x = regtools.heat(1000)
    b, radii = regtools.add_noise(b, 1e-3), np.linspace(0.05, 1, 20) * norm(x)
    path = lstrs.LeastSquaresPath(A, b)
    together = sum(path.lstr(radius).products for radius in radii)
    apart = [lstrs.lstr(A, b, radius).products for radius in radii]
    print(f"twenty radii: {together} on one basis, {sum(apart)} apart, {max(apart)} the hardest")


if __name__ == "__main__":
    main()
