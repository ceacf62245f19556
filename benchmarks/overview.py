"""Draws docs/speed.png: our time beside each peer's, across sizes. Needs the `bench` extra.

speed.py and everyday.py check that the answers agree on these problems.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import galahad.lstr
import numpy as np
import peers
import scipy.sparse as sp
from everyday import noisy, ridge, shaw
from matplotlib.figure import Figure
from speed import mesh
from timing import Job, ratios
from whittaker_eilers import WhittakerSmoother

import lstrs
import regtools

Pair = tuple[Job, Job]


def dense_rule(n: int) -> Pair:
    A, b = shaw(n, 1)
    return partial(lstrs.tikhonov, A, b), partial(ridge, A, b)


def many_columns(count: int) -> Pair:
    A, B = shaw(100, count)
    return partial(lstrs.tikhonov, A, B), partial(ridge, A, B)


def series(n: int) -> Pair:
    y = noisy(np.sin(np.arange(n) / 60), 0.4)
    ours = partial(lstrs.tikhonov, sp.eye_array(n), y, L=lstrs.difference_matrix(n, 2))
    return ours, lambda: WhittakerSmoother(1e4, 2, n).smooth_optimal(y)


def blur(n: int) -> Pair:
    A, b, x = regtools.blur(round(n**0.5))
    problem = A, regtools.add_noise(b, 0.01), 0.99 * np.linalg.norm(x)
    return partial(lstrs.lstr, *problem), partial(
        peers.galahad_least_squares, galahad.lstr, *problem
    )


def sparse_subproblem(n: int) -> Pair:
    H, g, radius = mesh(n)
    ours = partial(lstrs.gltr, H, g, radius, certify=False)
    return ours, partial(peers.galahad_gltr, H.dot, g, radius, 80)


def dense_subproblem(n: int) -> Pair:
    rng = np.random.default_rng(0)
    B, g = rng.standard_normal((n, n)), rng.standard_normal(n)
    return partial(lstrs.solve, B + B.T, g, 1.0), partial(peers.eigh_and_newton, B + B.T, g, 1.0)


PANELS: list[tuple[str, str, str, Callable[[int], Pair], list[int]]] = [
    ("tikhonov chooses μ", "RidgeCV", "unknowns", dense_rule, [20, 60, 200, 600, 1400]),
    ("the same, many columns", "RidgeCV", "columns", many_columns, [10, 100, 1000, 10_000]),
    ("the same, a series", "whittaker-eilers", "points", series, [10**k for k in range(2, 6)]),
    ("lstr, a blur", "GALAHAD's LSTR", "pixels", blur, [16**2, 40**2, 100**2, 256**2]),
    ("gltr, a mesh", "GALAHAD's GLTR", "unknowns", sparse_subproblem, [10**k for k in range(3, 7)]),
    ("solve, dense", "eigh and Newton", "unknowns", dense_subproblem, [3, 10, 50, 200, 1000]),
]


def main() -> None:
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    figure = Figure((10.5, 6), layout="constrained")
    for ax, (title, peer, unit, make, sizes) in zip(
        figure.subplots(2, 3).flat, PANELS, strict=True
    ):
        times = []
        for size in sizes:
            ours, theirs = make(size)
            assert ours().success
            time, share = ratios(ours, theirs, runs=3 if size >= 10**5 else 5)
            times.append((time, time / share))
            print(f"{title} / {peer}, {size} {unit}: {time:.2g} s, {share:.2f}", flush=True)
        own, other = np.array(times).T
        ax.loglog(sizes, own, "o-", color="#0072B2", label="lstrs")
        ax.loglog(sizes, other, "s--", color="#D55E00", label=peer)
        ax.set(title=title, xlabel=unit, ylabel="seconds")
        ax.legend(frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "speed.png", dpi=90)


if __name__ == "__main__":
    main()
