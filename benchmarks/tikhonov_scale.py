"""How the time and memory of `tikhonov` grow with a series or an image, under the default rule.

Each size runs in a process of its own. Time is per unknown, over that of the smallest size, and
memory is the growth of the process's peak during the solve, in vectors of the unknowns' length.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

import lstrs
import regtools

Case = tuple[Any, np.ndarray, Any]
SLANT = np.eye(7) + np.eye(7, k=1)  # a streak, which no cosine transform diagonalises
ROUND = np.exp(-np.add.outer(np.arange(-6, 7) ** 2, np.arange(-6, 7) ** 2) / 8)


def series(n: int) -> Case:
    t = np.arange(n)
    y = 5 * t / n + np.sin(t / 8) + 0.4 * np.random.default_rng(0).standard_normal(n)
    return sp.eye_array(n), y, lstrs.difference_matrix(n, 2)


def image(n: int, psf: np.ndarray) -> Case:
    side = round(n**0.5)
    A = lstrs.convolution(psf / psf.sum(), (side, side))
    b = regtools.add_noise(A @ regtools.blur(side, matrix_free=True).x, 0.01)
    return A, b, lstrs.difference_matrix((side, side))


CASES = {
    "series, second differences": (series, (), [10**4, 10**5, 10**6]),
    "image, round blur": (image, (ROUND,), [256**2, 512**2, 1024**2]),
    "image, slanted blur": (image, (SLANT,), [256**2, 512**2, 1024**2]),
}


def peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 ** (sys.platform != "darwin")


def measure(name: str, n: int) -> tuple[float, float, int, bool]:
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    make, arguments, _ = CASES[name]
    A, b, L = make(n, *arguments)
    before, start = peak(), time.perf_counter()
    result = lstrs.tikhonov(A, b, L=L)
    return time.perf_counter() - start, (peak() - before) / (8 * n), result.products, result.success


def main() -> None:
    print("| problem | n | seconds | time per unknown | vectors | products |\n" + "|---" * 6 + "|")
    for name, (_, _, sizes) in CASES.items():
        first = 0.0
        for n in sizes:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, vectors, products, success = pool.apply(measure, (name, n))
            first = first or seconds / n
            figures = f"{seconds:.2g} | {seconds / n / first:.2f} | {vectors:.0f} | {products}"
            print(f"| {name} | {n} | {figures}{'' if success else ', failed'} |", flush=True)


if __name__ == "__main__":
    main()
