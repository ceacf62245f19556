"""`solve_batch`: many small problems, with every step taken for all of them at once.

With H = Q·diag(d)·Qᵀ and c = Qᵀg, the solution is x = −Q·c/(d + μ). Write μ = shift + t, where
the shift is the least that makes d + shift ≥ 0. As 1/‖x‖ is concave in t, Newton's method rises
to the root from the left, and t keeps its digits however near the pole it is. If x is inside at
t = 0, it is the interior solution, or in the hard case the lowest eigenvector completes it.

Each answer is checked against H itself. One that fails, as beside a huge entry, is factored.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.blas import EPS, ROUNDING, Mask, Matrix, Vector
from .._core.operators.symmetry import symmetric_part
from .._core.result import Status
from .more_sorensen import more_sorensen

_ENTRIES = 2**16  # of H in one block, whose work arrays then stay in cache
_NEWTON_STEPS = 100  # at the critical radius a step multiplies t by only 1.5, for some 50 steps
_RTOL = 1e-8  # that of `solve`


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BatchResult:
    """The global minima that `solve_batch` found, one in each row.

    Attributes
    ----------
    x : ndarray, shape (k, n)
    multiplier : ndarray, shape (k,)
        μ in (H + μI)x = −g. It is zero for an interior solution.
    objective : ndarray, shape (k,)
    hard_case : ndarray of bool, shape (k,)
        Whether μ is minus the lowest eigenvalue of an indefinite H, to rounding.
    """

    x: Matrix
    multiplier: Vector
    objective: Vector
    hard_case: Mask

    def __repr__(self) -> str:
        (k, n), inside = self.x.shape, np.count_nonzero(self.multiplier == 0)
        return f"{k} problems of order {n}: {inside} interior, {self.hard_case.sum()} hard"


class _Stack(NamedTuple):
    """A block of checked problems. `rows` holds the largest entry of each row of H."""

    H: Matrix
    g: Matrix
    radius: Vector
    rows: Matrix


def solve_batch(H: ArrayLike, g: ArrayLike, radius: ArrayLike) -> BatchResult:
    """Minimise ½xᵀHᵢx + gᵢᵀx subject to ‖x‖ ≤ radiusᵢ, for k small problems at once.

    Every answer is a global minimum, in the hard case too, and each problem may have its own
    units. The work is one eigendecomposition for each, in a few megabytes beside the result.
    Each row of the residual is checked to 1e-8·‖g‖ or its own rounding. A problem that fails this,
    as beside a huge entry, goes to `more_sorensen`.

    Parameters
    ----------
    H : array_like, shape (k, n, n)
        Real and symmetric, of any inertia.
    g : array_like, shape (k, n)
        The gradients at zero.
    radius : float or array_like, shape (k,)
        From zero to infinity.

    Returns
    -------
    BatchResult

    Raises
    ------
    ValueError
        With the index of a problem that is malformed, unbounded, or beyond floating point.

    Examples
    --------
    >>> H = [np.diag([-1.0, 1.0]), np.diag([2.0, 1.0])]
    >>> result = lstrs.solve_batch(H, [[0.0, 1.0], [0.0, 1.0]], 2.0)
    >>> result.objective, result.hard_case
    (array([-2.25, -0.5 ]), array([ True, False]))
    """
    precision = checks.precision(H)
    matrices, gradients = _array(H, "H"), _array(g, "g")
    if matrices.ndim != 3 or not matrices.shape[1] == matrices.shape[2] > 0:
        raise ValueError(f"H must have the shape (k, n, n) with n ≥ 1, got {matrices.shape}")
    k, n = matrices.shape[:2]
    if gradients.shape != (k, n):
        raise ValueError(f"g must have the shape {(k, n)} to go with H, got {gradients.shape}")
    radii = _radii(radius, k)
    result = BatchResult(
        x=np.empty((k, n)),
        multiplier=np.empty(k),
        objective=np.empty(k),
        hard_case=np.empty(k, bool),
    )
    size = max(_ENTRIES // n**2, 1)
    for first in range(0, k, size):
        part = slice(first, first + size)
        stack = _checked(matrices[part], gradients[part], radii[part], first, precision)
        with np.errstate(all="ignore"):  # whatever leaves the range fails the check
            x, mu, hard = _minimise(stack)
            objective, passed = _measure(stack, x, mu)
        for i in np.flatnonzero(~passed).tolist():
            x[i], mu[i], objective[i], hard[i] = _factored(stack, i, first)
        result.x[part], result.multiplier[part] = x, mu
        result.objective[part], result.hard_case[part] = objective, hard
    return result


def _array(value: Any, name: str) -> Any:
    """An array stays as it is, to be converted block by block."""
    return value if isinstance(value, np.ndarray) else checks.real_array(value, name)


def _radii(radius: Any, k: int) -> Vector:
    radii = checks.real_array(radius, "radius")
    if radii.ndim == 0:
        return np.broadcast_to(checks.radius(radius), k)
    if radii.shape != (k,):
        raise ValueError(f"radius must be a number or have the shape {(k,)}, got {radii.shape}")
    for i in np.flatnonzero(~(radii >= 0))[:1]:
        raise ValueError(f"radius[{i}] must be at least 0, got {radii[i]:g}")
    return radii


def _checked(H: Any, g: Any, radius: Vector, first: int, precision: float) -> _Stack:
    H, g = checks.real_array(H, "H"), checks.real_array(g, "g")
    for name, array in ("H", H), ("g", g):
        if not (finite := np.isfinite(array)).all():
            i = int(np.argmin(finite)) // array[0].size
            checks.require_finite(array[i], f"{name}[{first + i}]")
    rows = _largest(H)
    if not np.array_equal(H, H.mT):
        # What is plainly rounding passes here. The test of `solve` decides on the rest.
        half, roots = H / 2, np.sqrt(rows)
        allowed = precision ** (2 / 3) / 4 * roots[:, :, None] * roots[:, None, :]
        for i in np.flatnonzero((abs(half - half.mT) > allowed).any(axis=(1, 2))):
            symmetric_part(H[i], f"H[{first + i}]", precision)
        H = half + half.mT
    return _Stack(H, g, radius, rows)


def _minimise(stack: _Stack) -> tuple[Matrix, Vector, Mask]:
    """x, μ and the hard cases."""
    H, g, radius, rows = stack
    d, Q = np.linalg.eigh(H)
    g_unit = _nonzero(_largest(g))
    c = np.einsum("kij,ki->kj", Q, g / g_unit[:, None])
    # Rounding must not send the solution of a singular H along a null vector to the boundary.
    null = abs(d) <= np.einsum("kij,ki->kj", abs(Q), np.sqrt(4 * EPS * rows)) ** 2
    d[null] = 0.0
    c[null & (abs(c) <= ROUNDING / 10)] = 0.0

    pull = np.where(g.any(axis=1), g_unit / radius, 0.0)
    unit = _nonzero(np.maximum(_largest(d), pull))  # of curvature; that of length is the radius
    shift = _largest(np.minimum(d, 0.0))
    t, y = _secular_roots((d + shift[:, None]) / unit[:, None], c * (pull / unit)[:, None])
    length = np.sqrt(np.einsum("ki,ki->k", y, y))
    short = np.flatnonzero((t == 0) & (shift > 0))
    y[short, d[short].argmin(axis=1)] = np.sqrt(np.maximum(1 - length[short] ** 2, 0.0))
    y *= (radius / np.where(t > 0, length, 1.0))[:, None]
    inside = (t == 0) & (shift == 0)  # where the radius may be vast, and is no unit
    y[inside] = np.where(c[inside], -c[inside] / d[inside], 0.0) * g_unit[inside, None]

    x, mu = np.einsum("kij,kj->ki", Q, y), shift + t * unit
    hard = (shift > 0) & (t * unit <= ROUNDING * shift + 8 * EPS * unit) & (t * unit < shift)
    pinned = radius == 0
    x[pinned], mu[pinned], hard[pinned] = 0.0, np.where(pull[pinned], np.inf, 0.0), False
    return x, mu, hard


def _secular_roots(e: Matrix, c: Matrix) -> tuple[Vector, Matrix]:
    """The least t ≥ 0 at which y = −c/(e + t) has ‖y‖ ≤ 1, and that y, for e ≥ 0."""
    e = np.where(c == 0, 1.0, e)  # no pole there
    t = _largest(np.maximum(abs(c) - e, 0.0))  # where one entry alone has length 1
    active = np.arange(len(t))
    for _ in range(_NEWTON_STEPS):
        shifted = e[active] + t[active, None]
        y = c[active] / shifted
        square = np.einsum("ki,ki->k", y, y)
        step = (np.sqrt(square) - 1) * square / np.einsum("ki,ki->k", y, y / shifted)
        outside = square > 1 + 16 * EPS
        if not outside.any():
            break
        active = active[outside]
        t[active] += step[outside]
    return t, -c / (e + t[:, None])


def _measure(stack: _Stack, x: Matrix, mu: Vector) -> tuple[Vector, Mask]:
    """The objective, and whether x is feasible and stationary, row by row.

    Products are taken with x in units of its largest entry, so that they stay in range.
    """
    H, g, radius, rows = stack
    size = _nonzero(_largest(x))
    u, slope = x / size[:, None], g / size[:, None]
    Hu, length = np.einsum("kij,kj->ki", H, u), np.sqrt(np.einsum("ki,ki->k", u, u))
    objective = np.einsum("ki,ki->k", u, Hu / 2 + slope) * size * size + 0.0
    allowed = (_RTOL * _largest(slope) + ROUNDING * mu)[:, None] + ROUNDING * rows * length[:, None]
    stationary = (abs(Hu + mu[:, None] * u + slope) <= allowed).all(axis=1)
    feasible = length * size <= radius * (1 + ROUNDING)
    passed = stationary & feasible & np.isfinite(objective) & np.isfinite(mu)
    return objective, passed | (radius == 0)


def _factored(stack: _Stack, i: int, first: int) -> tuple[Vector, float, float, bool]:
    result = more_sorensen(stack.H[i], stack.g[i], stack.radius[i], rtol=_RTOL)
    if not result.certified:
        raise ValueError(f"problem {first + i} of the batch cannot be solved. {result.message}")
    return result.x, result.multiplier, result.objective, result.status is Status.HARD_CASE


def _largest(array: Any) -> Any:
    """The largest size along the last axis. NumPy reduces a short one slowly, unless it leads."""
    return np.abs(np.moveaxis(array, -1, 0), order="C").max(axis=0)


def _nonzero(unit: Vector) -> Vector:
    return np.where(unit > 0, unit, 1.0)
