"""The models of the noise beside white noise: their errors, their error bars and their cost.

Counts are also restored by Richardson and Lucy's iteration, stopped where its error is least, which
takes the truth to know. Each time is over that of white noise with the same bounds and goal.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import lfilter
from timing import seconds

import lstrs

Array = np.ndarray
Random = np.random.Generator
NOISES = "poisson", "correlated", "outliers"


def measured(noise: str, clean: Array, rng: Random) -> Array:
    """The correlation is 0.8, and one datum in twenty is off by 10 to 1000 deviations."""
    m, size = len(clean), 0.05 * clean.std()
    if noise == "poisson":
        return 1.0 * rng.poisson(clean.clip(0))
    if noise == "correlated":
        return clean + size * lfilter([0.6], [1, -0.8], rng.standard_normal(m + 100))[100:]
    gross = (rng.random(m) < 0.05) * 10 ** rng.uniform(1, 3, m)
    return clean + size * (rng.standard_normal(m) + gross)


def lines(n: int, rng: Random) -> Array:
    """Three lines of up to 30 counts, on half a count."""
    t = np.linspace(0, 1, n)[:, None]
    shapes = np.exp(-(((t - rng.uniform(0.1, 0.9, 3)) / rng.uniform(0.03, 0.08, 3)) ** 2))
    return 0.5 + shapes @ rng.uniform(5, 30, 3)


def picture(side: int, rng: Random) -> tuple[Any, Array, Any]:
    """Cells of about 60 counts on a faint ground."""
    x = 1 + 60 * gaussian_filter(
        1.0 * (gaussian_filter(rng.normal(size=(side, side)), 4) > 0.07), 1
    )
    psf = np.exp(-np.add.outer(np.arange(-6, 7) ** 2, np.arange(-6, 7) ** 2) / 8)
    return (
        lstrs.convolution(psf / psf.sum(), x.shape),
        x.ravel("F"),
        lstrs.difference_matrix(x.shape),
    )


def picture_without_L(side: int, rng: Random) -> tuple[Any, Array, None]:
    return *picture(side, rng)[:2], None


def series(n: int, rng: Random) -> tuple[Any, Array, Any]:
    t = np.arange(n)
    return sp.eye_array(n), 12 + 9 * np.sin(t / 90) * np.cos(t / 700), lstrs.difference_matrix(n, 2)


def richardson_lucy(A: Any, b: Array, truth: Array) -> float:
    x, total, least = np.full(len(truth), b.mean()), A.T @ np.ones(len(b)), np.inf
    for _ in range(300):
        x = x * (A.T @ (b / np.maximum(A @ x, 1e-12))) / total
        least = min(least, norm(x - truth))
    return least / norm(truth)


def draws(kind: str, count: int) -> Iterator[tuple[Any, Array, Any, Random]]:
    kernels = {
        "a series": np.eye(400),
        "a spectrum": gaussian_filter1d(np.repeat(np.eye(100), 4, axis=0), 8, axis=0),
    }
    for rng in map(np.random.default_rng, range(count)):
        if (A := kernels.get(kind)) is None:
            yield *picture(48, rng), rng
        else:
            yield A, lines(A.shape[1], rng), lstrs.difference_matrix(A.shape[1], 2), rng


def quality() -> None:
    heads = "error", "white", "Richardson-Lucy", "coverage", "white"
    print(f"| noise | problem | {' | '.join(heads)} |\n" + "|---" * 7 + "|")
    cases = [(noise, kind, 20) for noise in NOISES for kind in ("a series", "a spectrum")]
    for noise, kind, count in *cases, ("poisson", "a picture", 3):
        rows, counts = [], noise == "poisson"
        for A, x, L, rng in draws(kind, count):
            b, options = measured(noise, A @ x, rng), {"nonnegative": counts, "uncertainty": True}
            both = [lstrs.tikhonov(A, b, L=L, noise=name, **options) for name in (noise, "white")]
            errors = [norm(one.x - x) / norm(x) for one in both]
            covered = [np.mean(abs(one.x - x) <= 2 * one.standard_errors) for one in both]
            rows.append([*errors, richardson_lucy(A, b, x) if counts else np.nan, *covered])
        cells = [f"{value:.1%}".replace("nan%", "") for value in np.mean(rows, axis=0)]
        print(f"| {noise} | {kind} | {' | '.join(cells)} |", flush=True)


def cost(make: Any, sizes: list[int], noises: tuple[str, ...]) -> None:
    for noise in noises:
        for size in sizes:
            A, x, L = make(size, rng := np.random.default_rng(0))
            b = measured(noise, A @ x, rng)
            solve = partial(lstrs.tikhonov, A, b, L=L, nonnegative=noise == "poisson")
            found: list[Any] = []
            cells = []
            for _ in "the rule", "its multiplier":
                goal = {"multiplier": found[0].multiplier} if found else {}
                ours = seconds(lambda: found.append(solve(noise=noise, **goal)))  # noqa: B023
                assert found[-1].success
                cells += [f"{ours:.3g}", f"{ours / seconds(partial(solve, **goal)):.1f}"]
            print(f"| {noise} | {make.__name__} | {len(x)} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="only 1e6 points and 512 x 512 pixels")
    large = parser.parse_args().large
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    if not large:
        quality()
    heads = "seconds by the rule", "over white", "seconds with μ given", "over white"
    print(f"\n| noise | problem | n | {' | '.join(heads)} |\n" + "|---" * 7 + "|")
    cost(series, [10**6] if large else [10**4, 10**5], NOISES)
    cost(picture, [512] if large else [64, 128], NOISES)
    cost(picture_without_L, [512] if large else [64, 128], NOISES)


if __name__ == "__main__":
    main()
