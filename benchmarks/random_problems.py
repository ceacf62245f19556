"""Inverse problems drawn at random, on which the rules for the multiplier are judged.

The kernel, the solution, the noise, the penalty, the bounds and the sizes are drawn independently.
The default rule's constants were fixed on the even seeds, so its figures come from the odd ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal
from numpy.linalg import norm
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls

import lstrs
import regtools

Array = np.ndarray
Random = np.random.Generator


def between(rng: Random, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())


def kernels(rng: Random, m: int, n: int) -> dict[str, Callable[[], Array]]:
    """Each maps n unknowns on [0, 1] to about m data."""
    s, t = np.linspace(0, 1, m)[:, None], np.linspace(0, 1, n)
    lag, width, edges = s - t, between(rng, 0.01, 0.07), np.linspace(0, 1, n + 1)
    rates, angles = np.logspace(0, rng.uniform(2, 4), n), np.logspace(-2.5, 2.5, m // 2)[:, None]
    debye = 1 / (1 + 1j * angles * np.logspace(-2.5, 2.5, n))
    even = n - n % 4
    return {
        "series": lambda: np.eye(n),
        "series with gaps": lambda: np.eye(n)[rng.random(n) > rng.uniform(0.1, 0.4)],
        "scattered points": lambda: np.maximum(1 - abs(rng.random((m, 1)) - t) * (n - 1), 0),
        "Gaussian slit": lambda: np.exp(-((lag / width) ** 2) / 2),
        "Lorentzian slit": lambda: 1 / (1 + (lag / width) ** 2),
        "triangular slit": lambda: np.maximum(1 - abs(lag) / (3 * width), 0),
        "moving average": lambda: (abs(lag) <= 0.02 + width) * 1.0,
        "slow detector": lambda: np.exp(-abs(lag) / (2 * width)) * (lag >= 0),
        "running sum": lambda: np.clip(lag * n + 1, 0, 1),
        "double sum": lambda: np.maximum(lag + 1 / n, 0),
        "Abel": lambda: np.diff(np.sqrt(np.clip(edges**2 - (0.99 * s) ** 2, 0, None))),
        "decays": lambda: np.exp(-(s**2 + 1 / m**2) * 2 * rates),
        "impedance": lambda: np.vstack([debye.real, debye.imag]),
        "scattering": lambda: np.sinc(s * rng.uniform(6, 25) * t),
        "interferogram": lambda: np.cos(np.pi * s * rng.uniform(0.2, 0.8) * n * t),
        "potential field": lambda: (1 + (lag / (3 * width)) ** 2) ** -1.5,
        "regression": lambda: rng.standard_normal((m, n // 2)) + rng.standard_normal((m, 1)),
        "collinear regression": lambda: gaussian_filter1d(rng.standard_normal((m, n)), 1.5),
        "heat": lambda: regtools.heat(even).A,
        "shaw": lambda: regtools.shaw(even).A,
        "phillips": lambda: regtools.phillips(even).A,
        "deriv2": lambda: -regtools.deriv2(even).A,
    }


def solutions(rng: Random, n: int) -> dict[str, Array]:
    t, count = np.linspace(0, 1, n), rng.integers(1, 7)
    offsets = t[:, None] - rng.uniform(0.08, 0.92, count)
    heights, widths = rng.uniform(0.2, 1, count), rng.uniform(0.5, 1.5, count)
    return {
        "hills": np.exp(-((offsets / (0.18 * widths)) ** 2)) @ heights,
        "lines": np.exp(-((offsets / (0.04 * widths)) ** 2)) @ heights,
        "strong and faint lines": np.exp(-((offsets / 0.035) ** 2)) @ heights**4 + 1e-3,
        "lines on a slope": 1 / (1 + (offsets / (0.025 * widths)) ** 2) @ heights + 0.4 * t,
        "layers": abs((offsets > 0) @ (heights * rng.choice([-1, 1], count))),
        "kinks": np.interp(t, np.linspace(0, 1, count + 3), rng.random(count + 3)),
        "walk": np.cumsum(rng.standard_normal(n)),
        "smooth walk": np.cumsum(np.cumsum(rng.standard_normal(n))),
        "seasons": 2 + t**2 + heights[0] * np.sin(2 * np.pi * t * between(rng, 2, n / 8)),
        "chirp": np.sin(rng.uniform(10, 40) * t**2) * np.exp(-t),
        "pulse": t * np.exp(-t / (0.15 * widths[0])),
    }


def noises(rng: Random, clean: Array, level: float) -> dict[str, tuple[Array, Array | None]]:
    """The noise, and the weights that a user would know to give."""
    m, e = len(clean), rng.standard_normal(len(clean))
    sigma = level * norm(clean) / np.sqrt(m)
    known = np.hypot(level * clean, 0.05 * sigma)
    quantum = level * sigma  # the size of one count
    counts = rng.poisson(abs(clean) / quantum)
    filtered = gaussian_filter1d(e, rng.uniform(0.5, 1.2)) + 0.05 * rng.standard_normal(m)
    drifting = scipy.signal.lfilter([1], [1, -rng.uniform(0.2, 0.6)], e)
    return {
        "white": (sigma * e, None),
        "rounded": (3.5 * sigma * np.round(clean / (3.5 * sigma) + 0.3 * e) - clean, None),
        "heavy tails": (0.7 * sigma * rng.standard_t(4, m), None),
        "proportional": (known * e, 1 / known),
        "counted": (quantum * counts - abs(clean), (counts + 1.0) ** -0.5),
        "growing": (sigma * e * np.linspace(0.3, 1.5, m), None),
        "wrong gain": (sigma * e + level * clean * np.linspace(-0.6, 0.6, m), None),
        "filtered": (sigma * filtered / filtered.std(), None),
        "drifting": (sigma * drifting / drifting.std(), None),
    }


WHITE = "white", "rounded", "heavy tails", "proportional"  # once they are weighted


class RandomProblem(NamedTuple):
    kinds: tuple[str, str, str]  # of the kernel, the solution and the noise
    A: Array
    b: Array
    x: Array
    weights: Array | None
    order: int
    nonnegative: bool

    def options(self) -> dict[str, Any]:
        L = lstrs.difference_matrix(len(self.x), self.order) if self.order else None
        return {"L": L, "weights": self.weights, "nonnegative": self.nonnegative}

    def least_error(self) -> float:
        """Over all multipliers, by plain dense solves."""
        w = np.ones(len(self.b)) if self.weights is None else self.weights
        Q, R = scipy.linalg.qr(w[:, None] * self.A, mode="economic")
        L = np.diff(np.eye(len(self.x)), self.order, axis=0)
        data = np.append((w * self.b) @ Q, np.zeros(len(L)))

        def error(damping: float) -> float:
            K = np.vstack([R, damping * norm(R) / norm(L) * L])
            if self.nonnegative:
                return norm(nnls(K, data, maxiter=10**5)[0] - self.x)
            return norm(scipy.linalg.lstsq(K, data, lapack_driver="gelsy")[0] - self.x)

        best = min(np.logspace(-7, 5, 37), key=error)
        return min(map(error, best * np.logspace(-0.3, 0.3, 11)))


def draw(seed: int) -> RandomProblem:
    rng = np.random.default_rng([seed, 0x52554C45])
    m, n = round(between(rng, 24, 400)), round(between(rng, 32, 150))
    makers = kernels(rng, m, n)
    kernel = str(rng.choice(list(makers)))
    A, order, level = makers[kernel](), int(rng.integers(3)), between(rng, 1e-3, 0.1)
    if kernel.startswith(("series", "scattered")):
        order, level = 1 + order % 2, between(rng, 0.04, 0.4)
    shapes = solutions(rng, A.shape[1])
    shape = str(rng.choice(list(shapes)))
    x = shapes[shape]
    if "regression" in kernel and rng.random() < 0.7:
        order, level = 0, between(rng, 0.02, 0.7)
    errors = noises(rng, A @ x, level)
    noise = str(rng.choice(["white"] * 4 + list(errors)))
    e, weights = errors[noise]
    nonnegative = bool(x.min() >= 0 and rng.random() < 0.35)
    return RandomProblem((kernel, shape, noise), A, A @ x + e, x, weights, order, nonnegative)
