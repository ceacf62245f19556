"""Independent answers to quadratic problems, from an eigendecomposition and duality."""

from functools import partial

import numpy as np
from hypothesis import strategies as st
from numpy.linalg import norm

import lstrs

GLOBAL_SOLVERS = {
    "auto": lstrs.solve,
    "gltr": lstrs.gltr,
    "gltr, two passes": partial(lstrs.gltr, max_vectors=3),
    "more_sorensen": lstrs.more_sorensen,
    "subspace": lstrs.lstrs,
    "subspace, 12 vectors": partial(lstrs.lstrs, max_vectors=12),
    "dense": partial(lstrs.lstrs, eigensolver="dense"),
    "arpack": partial(lstrs.lstrs, eigensolver="arpack"),
    "tchebyshev": partial(lstrs.lstrs, eigensolver="tchebyshev"),
    "arpack afresh": partial(lstrs.lstrs, eigensolver="arpack", recycle=False),
    "tchebyshev afresh": partial(lstrs.lstrs, eigensolver="tchebyshev", recycle=False),
    "sdp afresh": partial(lstrs.solve, method="sdp", recycle=False),
    "ssm": partial(lstrs.solve, method="ssm"),
    "sdp": partial(lstrs.solve, method="sdp"),
}
ALL_SOLVERS = GLOBAL_SOLVERS | {"steihaug": lstrs.steihaug}


class Counter:
    """A matrix as a bare function that counts its calls."""

    def __init__(self, H):
        self.H, self.calls = H, 0

    def __call__(self, v):
        self.calls += 1
        return self.H @ v


def psi(H, g, x):
    return x @ (H @ x) / 2 + g @ x


def dual_optimum(H, g, radius_at, conjugate, floor=0.0):
    """max over μ of −gᵀ(H + μI)†g/2 − conjugate(μ), by bisection on the sign of its slope."""
    if not (H.any() or g.any()):
        return 0.0
    d, Q = np.linalg.eigh(H)
    c, base = Q.T @ g, max(floor, -d[0])
    d = np.maximum(d + base, 0)
    low, high = -300.0, 150.0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(80):
            middle = (low + high) / 2
            rising = norm(c / (d + np.exp(middle))) > radius_at(base + np.exp(middle))
            low, high = (middle, high) if rising else (low, middle)
    return -c @ (c / (d + np.exp(high))) / 2 - conjugate(base + np.exp(high))


def optimum(H, g, radius, floor=0.0):
    return dual_optimum(H, g, lambda mu: radius, lambda mu: mu * radius**2 / 2, floor)


def assert_global(result, H, g, radius, rtol=1e-8):
    """Recompute feasibility, stationarity, complementarity, semidefiniteness and the value."""
    H, g = np.asarray(H, float), np.asarray(g, float)
    x, mu, size = result.x, result.multiplier, norm(H, 2)
    assert result.success, result
    assert result.certified, result
    assert mu >= 0
    assert norm(x) <= radius * (1 + 1e-12)
    allowed = 1.01 * rtol * (norm(g) or mu * norm(x)) + 1e-12 * (size + mu) * norm(x)
    assert norm(H @ x + mu * x + g) <= allowed
    assert mu * (radius - norm(x)) <= 1e-12 * (size + mu) * radius
    slack = rtol * (mu + norm(g) / radius) + 1e-12 * size
    assert np.linalg.eigvalsh(H)[0] + mu >= -slack
    assert psi(H, g, x) - optimum(H, g, radius) <= 2 * radius * allowed + 2 * slack * radius**2
    assert_reported(result, H, g)


def assert_reported(result, H, g):
    """The figures of a result describe its x."""
    x, mu = result.x, result.multiplier
    terms = norm(H, 2) * norm(x) + norm(g)
    assert abs(result.objective - psi(H, g, x)) <= 1e-11 * terms * norm(x)
    assert abs(result.x_norm - norm(x)) <= 1e-12 * norm(x)
    if norm(g):
        residual = norm(H @ x + mu * x + g)
        assert abs(result.kkt * norm(g) - residual) <= 0.01 * residual + 1e-11 * terms
    assert result.iterations == len(result.history)


def rotated(d, c, seed=0):
    """H and g with the eigenvalues d and the coefficients c."""
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(d), len(d))))[0]
    H = Q * d @ Q.T
    return (H + H.T) / 2, Q @ c


def hard_problem(n=60, multiplicity=1, overlap=0.0, seed=0):
    d, c = np.linspace(-1.0, 3.0, n), np.ones(n)
    d[:multiplicity], c[:multiplicity] = -1.25, overlap
    return *rotated(d, c, seed), 30.0


def easy_problem(n=60, seed=0):
    return *rotated(np.linspace(-1.0, 3.0, n), np.ones(n), seed), 4.0


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.sampled_from([1, 2, 4, 9, 25, 50]))
    d = draw(
        st.sampled_from(
            [
                rng.standard_normal(n),
                rng.integers(-2, 3, n).astype(float),
                rng.random(n) + 0.05,
                np.arange(n) / n,
                -1 - rng.random(n),
                0.85 ** np.arange(n) - 0.01,
            ]
        )
    )
    d, c = np.sort(d), rng.standard_normal(n)
    d[: draw(st.integers(1, 3))] = d[0]
    c[d == d[0]] *= draw(st.sampled_from([1, 1e-3, 1e-7, 1e-11, 0]))
    curvature, length = (draw(st.sampled_from([1, 1e-12, 1e12])) for _ in range(2))
    H, g = rotated(d, c, n) if draw(st.booleans()) else (np.diag(d), c)
    return curvature * H, curvature * length * g, length * 10 ** draw(st.floats(-3, 3))
