"""`total_variation` beside PyLops' split Bregman, at equal accuracy.

Split Bregman penalises each difference by itself, which is our TV only for a signal. On an image
the two objectives differ, so each solver is held to its own: it must come within 0.1 % of the
minimum, in units of the penalty. Ours must also prove that. PyLops is stopped from outside, at the
first iterate that is good enough, and has the best of several settings; neither is charged to it.
Its minimum is the least value that any run reaches, which can only favour it.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp
from numpy.linalg import norm
from pylops.optimization.sparsity import splitbregman
from timing import ratios

import lstrs
import regtools

Array = np.ndarray
Setting = tuple[int, int]  # the stiffness of the split, and LSQR's steps in an iteration

RTOL = 1e-3
BUDGET = 6000  # products for each of PyLops' settings
SETTINGS = [(stiffness, inner) for stiffness in (3, 10, 30, 100) for inner in (3, 10)]


class Counted(pylops.LinearOperator):
    def __init__(self, A: Any) -> None:
        super().__init__(dtype=float, shape=A.shape)
        self.forward, self.backward, self.products = A, A.T, 0

    def _matvec(self, x: Array) -> Array:
        self.products += 1
        return self.forward @ x

    def _rmatvec(self, y: Array) -> Array:
        self.products += 1
        return self.backward @ y


def problems() -> Iterator[tuple[str, Any, Array, tuple[int, ...], float]]:
    steps = np.repeat([0.0, 1, 0.3, 0.8, 0], 200)
    yield "denoising, 1000 points", sp.eye_array(1000, format="csr"), steps, (1000,), 0.1
    blur = lstrs.convolution(np.hanning(21) / 10, (1000,))
    yield "deblurring, 1000 points", blur, steps, (1000,), 0.01
    scan = regtools.tomography(64, angles=np.arange(0, 180, 9))
    blur = regtools.blur_image(np.zeros((64, 64)), sigma=1.5, boundary="reflect").A
    yield "deblurring, 64 × 64", blur, scan.x, (64, 64), 0.01
    yield "tomography, 64 × 64, 20 views", scan.A, scan.x, (64, 64), 0.01


def bregman(
    A: Any,
    b: Array,
    D: Any,
    mu: float,
    setting: Setting,
    iterations: int,
    callback: Callable[[Array], None] | None = None,
) -> None:
    """PyLops shrinks by ε and weighs the split by ε, so its penalty is ε²‖Dx‖₁."""
    epsilon, inner = 1 / setting[0], setting[1]
    options = {"mu": 2 * epsilon**2 / mu, "epsRL1s": [epsilon], "iter_lim": inner, "tol": 0}
    L = [pylops.MatrixMult(D)]
    splitbregman(A, b, L, niter_outer=iterations, niter_inner=1, callback=callback, **options)


def trace(A: Any, b: Array, D: Any, mu: float, setting: Setting) -> Array:
    """The products, the objective and the penalty after each iteration."""
    counted, rows = Counted(A), []

    def note(x: Array) -> None:
        penalty = mu * abs(D @ x).sum()
        rows.append((counted.products, norm(A @ x - b) ** 2 + penalty, penalty))

    bregman(counted, b, D, mu, setting, BUDGET // (2 * setting[1] + 3), note)
    return np.array(rows)


def compare(name: str, A: Any, x: Array, shape: tuple[int, ...], level: float) -> str:
    b, D = regtools.add_noise(A @ x, level), lstrs.difference_matrix(shape)
    mu = lstrs.total_variation(A, b, shape, noise_norm=norm(b - A @ x)).multiplier

    def ours() -> lstrs.Result:
        return lstrs.total_variation(Counted(A), b, shape, multiplier=mu, rtol=RTOL)

    result = ours()
    assert result.success
    traces = {setting: trace(A, b, D, mu, setting) for setting in SETTINGS}
    least = min(rows[:, 1].min() for rows in traces.values())
    if len(shape) == 1:
        least = min(least, result.objective)
    arrivals = [
        (int(rows[k, 0]), k + 1, setting)
        for setting, rows in traces.items()
        for k in np.flatnonzero(rows[:, 1] - least <= RTOL * rows[:, 2])[:1]
    ]
    if not arrivals:
        return f"| {name} | {result.products} | over {BUDGET} | 0 of {len(SETTINGS)} | |"
    products, iterations, best = min(arrivals)
    _, share = ratios(ours, lambda: bregman(Counted(A), b, D, mu, best, iterations), runs=3)
    arrived = f"{len(arrivals)} of {len(SETTINGS)}"
    return f"| {name} | {result.products} | {products} | {arrived} | {share:.2f} |"


def main() -> None:
    print("| problem | our products | PyLops' best | settings that arrive | our time / its best |")
    print("|---|---|---|---|---|")
    for problem in problems():
        print(compare(*problem), flush=True)


if __name__ == "__main__":
    main()
