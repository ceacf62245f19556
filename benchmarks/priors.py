"""How often the draws cover what is derived from x, and what several penalties cost.

The interval is the middle 95 % of 200 draws, with the multiplier left to the default rule.
"""

import argparse
import multiprocessing
import resource
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from timing import seconds

import lstrs

Array = np.ndarray
Random = np.random.Generator
TRIALS, N = 40, 80
T = np.linspace(0, 1, N)
SLIT = np.exp(-(((np.linspace(0, 1, 150)[:, None] - T) / 0.04) ** 2) / 2) / 8
DECAYS = np.exp(-np.geomspace(1e-3, 10, 150)[:, None] / np.geomspace(1e-3, 10, N))
CURVATURE = lstrs.difference_matrix(N, 2)


def peaks(rng: Random, width: float) -> Array:
    centres = np.array([0.3, 0.65]) + rng.uniform(-0.05, 0.05, 2)
    return np.exp(-(((T[:, None] - centres) / width) ** 2) / 2) @ [1, rng.uniform(0.3, 0.8)]


def step(rng: Random) -> Array:
    return 1 + np.tanh((T - rng.uniform(0.3, 0.7)) / 0.05)


PLAIN: dict[str, Any] = {"L": CURVATURE}
POSITIVE = PLAIN | {"nonnegative": True}
MONOTONE = PLAIN | {"constraints": LinearConstraint(lstrs.difference_matrix(N), 0)}
CASES: dict[str, tuple[Array, Callable[[Random], Array], dict[str, Any]]] = {
    "a slit, broad peaks": (SLIT, lambda rng: peaks(rng, 0.06), PLAIN),
    "the same, x ≥ 0": (SLIT, lambda rng: peaks(rng, 0.06), POSITIVE),
    "the same, counts": (SLIT, lambda rng: 100 * peaks(rng, 0.06), PLAIN | {"noise": "poisson"}),
    "a slit, narrow peaks, x ≥ 0": (SLIT, lambda rng: peaks(rng, 0.015), POSITIVE),
    "decays, x ≥ 0": (DECAYS, lambda rng: peaks(rng, 0.06), POSITIVE),
    "a slit, a monotone step": (SLIT, step, MONOTONE),
}


def coverage() -> None:
    print("| problem | area about the highest point | means of ten windows | single entries |")
    print("|---|---|---|---|")
    for name, (A, make, options) in CASES.items():
        rows = []
        for rng in map(np.random.default_rng, range(TRIALS)):
            clean = A @ (x := make(rng))
            b = clean + 0.01 * clean.max() * rng.standard_normal(len(A))
            b = rng.poisson(clean) if "noise" in options else b
            draws = lstrs.tikhonov(A, b, draws=200, **options).draws
            area, windows = abs(T - T[x.argmax()]) < 0.12, np.kron(np.eye(10), np.ones(N // 10))
            shares = []
            for sums in area[None], windows, np.eye(N):
                low, high = np.quantile(sums @ draws, [0.025, 0.975], axis=1)
                slack = 1e-3 * sums.sum(axis=1) * x.max()  # a Gaussian's tail is never quite zero
                shares.append(np.mean((low - slack <= sums @ x) & (sums @ x <= high + slack)))
            rows.append(shares)
        print("| {} | {:.0%} | {:.0%} | {:.0%} |".format(name, *np.mean(rows, axis=0)), flush=True)


def section(rng: Random) -> tuple[Any, Array, float, list[Any]]:
    """320 x 312 cells that change quickly with depth, of which a third are sampled."""
    depth, across = np.meshgrid(np.linspace(0, 1, 320), np.linspace(0, 1, 312), indexing="ij")
    x = np.sin(20 * depth + 0.7 * across).ravel("F")
    A = sp.eye_array(len(x), format="csr")[np.flatnonzero(rng.random(len(x)) < 1 / 3)]
    return A, x, 0.2, [lstrs.difference_matrix(depth.shape, 2, axis=axis) for axis in (0, 1)]


def season(rng: Random) -> tuple[Any, Array, float, list[Any]]:
    """50,000 data, each the sum of a trend and a cycle of five."""
    t = np.arange(n := 50_000)
    cycle = np.resize([3.0, 1, -1, -2, -1], n) * (1 + 0.3 * np.sin(t / 4000))
    first, second = sp.eye_array(n, 2 * n), sp.eye_array(n, 2 * n, k=n)
    sums = sp.diags_array([1.0] * 5, offsets=range(5), shape=(n - 4, n))
    penalties = [lstrs.difference_matrix(n, 2) @ first, sums @ second]
    return first + second, np.append(np.sin(t / 1500), cycle), 0.5, penalties


def run(make: Callable[[Random], Any], several: bool) -> tuple[float, float, float]:
    """The time, the growth of the peak memory, and the error."""
    A, x, noise, penalties = make(rng := np.random.default_rng(0))
    b, found = A @ x + noise * rng.standard_normal(A.shape[0]), []
    options = {"penalties": penalties} if several else {"L": sp.vstack(penalties)}
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    time = seconds(lambda: found.append(lstrs.tikhonov(A, b, **options)))
    assert found[0].success
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time, memory, np.linalg.norm(found[0].x - x) / np.linalg.norm(x)


def cost() -> None:
    print("| problem | seconds | time over one penalty's | memory over its | error over its |")
    print("|---|---|---|---|---|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for make in season, section:
            one, two = (np.array(pool.apply(run, (make, several))) for several in (False, True))
            print(
                "| {} | {:.0f} | {:.1f} | {:.1f} | {:.2f} |".format(
                    make.__name__, two[0], *two / one
                )
            )


def main() -> None:
    parts = {"coverage": coverage, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    part = parser.parse_args().part
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    for name in [part] if part else parts:
        parts[name]()


if __name__ == "__main__":
    main()
