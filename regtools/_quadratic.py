"""Trust-region subproblems, min ½xᵀHx + gᵀx with ‖x‖ ≤ radius, whose optimum is known.

Each H has a known eigendecomposition, in which the problem is diagonal. The eigenvalues are held
as gaps above the lowest one, δ₁, and the unknown is t = μ + δ₁, so that nothing cancels however
near the hard case is. The families are those of Rojas, Santos and Sorensen, "Algorithm 873:
LSTRS", ACM Trans. Math. Software 34 (2008), section 6.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
from numpy.linalg import norm

from lstrs._core import checks
from lstrs._core.memory import require_memory
from lstrs._core.operators.portable import PortableState, SymmetricOperator
from lstrs._core.types import Seed

from ._arguments import Array, between, random_stream

__all__ = ["QuadraticProblem", "hard_case", "laplacian", "udut"]


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticProblem(PortableState):
    """min ½xᵀHx + gᵀx with ‖x‖ ≤ radius, and its solution. Unpacks as ``H, g, radius``.

    Attributes
    ----------
    H : ndarray, sparse array or LinearOperator
    g : ndarray
    radius : float
    x : ndarray
        A global minimiser. In the hard case there are others.
    multiplier, objective : float
        μ in (H + μI)x = −g, and the optimal value.
    diagonal : ndarray
        The diagonal of H, for preconditioning.
    lowest_eigenvalue : float
        δ₁.
    critical_radius : float
        ‖(H − δ₁I)⁺g‖. The hard case needs a radius at least this large.
    """

    H: Any
    g: Array
    radius: float
    x: Array
    multiplier: float
    objective: float
    diagonal: Array
    lowest_eigenvalue: float
    critical_radius: float

    def __iter__(self) -> Iterator[Any]:
        return iter((self.H, self.g, self.radius))

    def __repr__(self) -> str:
        return (
            f"QuadraticProblem(n={self.g.size}, radius={self.radius:.9g}, "
            f"multiplier={self.multiplier:.9g}, objective={self.objective:.9g})"
        )


def laplacian(side: int = 32, *, hard: bool = False, seed: Seed = 0) -> QuadraticProblem:
    """min ½xᵀ(L − 5I)x + gᵀx with ‖x‖ ≤ 100·side/32, for the five-point Laplacian L.

    This is section 6.2 of the LSTRS paper, where side = 32. The entries of g are uniform on (0, 1),
    plus noise of norm 1e-8, so the radius grows in step with ‖g‖.

    Parameters
    ----------
    side : int
        Grid points in each direction; n = side².
    hard : bool
        Make g orthogonal to the lowest eigenvector before the noise is added.
    seed : int, numpy.random.Generator or None
        Chooses g.

    Returns
    -------
    QuadraticProblem
        H is a CSR array.

    Examples
    --------
    >>> problem = regtools.laplacian(8, hard=True)
    >>> result = lstrs.solve(*problem)
    >>> np.allclose(result.objective, problem.objective)
    True
    """
    side = checks.count(side, "side", 1)
    n, rng = side * side, random_stream(seed)
    require_memory(160.0 * n, f"laplacian({side})", "choose a smaller side")
    half = np.pi * np.arange(1, side + 1) / (2 * side + 2)
    g = rng.uniform(size=n)
    if hard:
        q = _unit(np.outer(np.sin(2 * half), np.sin(2 * half)).ravel())
        g -= (q @ g) * q
    g += 1e-8 * _unit(rng.standard_normal(n))

    def transform(v: Array) -> Array:
        return scipy.fft.dstn(v.reshape(side, side), type=1, norm="ortho").ravel()

    gaps = 4 * np.sin(half - half[0]) * np.sin(half + half[0])  # of the eigenvalues 4 sin²(half)
    lowest = 8 * math.sin(half[0]) ** 2 - 5
    spectrum = _Spectrum(lowest, np.add.outer(gaps, gaps).ravel(), transform(g))
    return spectrum.problem(_shifted_stencil(side), g, 100 * side / 32, transform)


def udut(n: int = 1000, *, hard: bool = False, seed: Seed = 0) -> QuadraticProblem:
    """min ½xᵀUDUᵀx + gᵀx with ‖x‖ ≤ radius, for a random reflection U and diagonal D.

    This is section 6.3 of the LSTRS paper. D is uniform on (−5, 5), with its lowest entry set to
    −5. The unit vector g is orthogonal to the lowest eigenvector but for noise.

    Parameters
    ----------
    n : int
        The order, at least 2.
    hard : bool
        Noise of norm 1e-8 and 5 times the critical radius, in place of 1e-2 and a tenth of it.
    seed : int, numpy.random.Generator or None
        Chooses U, D and g.

    Returns
    -------
    QuadraticProblem
        H is a LinearOperator; its diagonal is the attribute `diagonal`.

    Examples
    --------
    >>> problem = regtools.udut(100)
    >>> result = lstrs.solve(*problem)
    >>> np.allclose(result.objective, problem.objective)
    True
    """
    n, rng = checks.count(n, "n", 2), random_stream(seed)
    require_memory(112.0 * n, f"udut({n})", "choose a smaller n")
    gaps = np.sort(rng.uniform(0, 10, n))
    c = rng.uniform(-0.5, 0.5, n)
    gaps[0] = c[0] = 0
    c += (1e-8 if hard else 1e-2) * _unit(rng.uniform(-0.5, 0.5, n))
    return _reflected(_Spectrum(-5.0, gaps, _unit(c)), 5 if hard else 0.1, True, rng)


def hard_case(
    n: int,
    *,
    multiplicity: int = 1,
    gap: float = 0.1,
    overlap: float = 0.0,
    radius_ratio: float = 2.0,
    matrix_free: bool = False,
    seed: Seed = 0,
) -> QuadraticProblem:
    """min ½xᵀHx + gᵀx with ‖x‖ ≤ radius, at a chosen distance from the hard case.

    The lowest eigenvalue of H is −1, and ‖g‖ = 1. The hard case is overlap = 0 with
    radius_ratio ≥ 1.

    Parameters
    ----------
    n : int
        The order, above `multiplicity`.
    multiplicity : int
        Of the lowest eigenvalue.
    gap : float
        The distance to the next eigenvalue. The rest are uniform on the interval of length 2
        above that.
    overlap : float
        The norm of g's component in the lowest eigenspace, in [0, 1).
    radius_ratio : float
        The radius as a multiple of the critical one, ‖(H + I)⁺g‖.
    matrix_free : bool
        Give the same H as a LinearOperator in O(n) memory, and not as an array.
    seed : int, numpy.random.Generator or None
        Chooses the eigenvectors, the other eigenvalues and g.

    Returns
    -------
    QuadraticProblem
        With its optimum.

    Examples
    --------
    >>> H, g, radius = regtools.hard_case(50, multiplicity=3)
    >>> found = lstrs.diagnose(H, g, radius)
    >>> found.multiplicity, round(found.multiplier, 6)
    (3, 1.0)
    """
    n, rng = checks.count(n, "n", 2), random_stream(seed)
    k = between(multiplicity, "multiplicity", 1, n - 1)
    gap = checks.number(gap, "gap", above=0)
    radius_ratio = checks.number(radius_ratio, "radius_ratio", above=0)
    overlap = checks.number(overlap, "overlap", at_least=0, below=1)
    remedy = "choose a smaller n" if matrix_free else "pass matrix_free=True"
    require_memory(n * (112.0 if matrix_free else 16.0 * n), f"hard_case({n})", remedy)
    gaps = np.r_[np.zeros(k), gap, gap + np.sort(rng.uniform(0, 2, n - k - 1))]
    c = rng.standard_normal(n)
    c[:k] = overlap * _unit(c[:k])
    c[k:] = math.sqrt(1 - overlap**2) * _unit(c[k:])
    return _reflected(_Spectrum(-1.0, gaps, c), radius_ratio, matrix_free, rng)


@dataclass(frozen=True)
class _Spectrum:
    """An indefinite problem in its eigenvectors: H = diag(lowest + gaps), g = c; gaps[0] = 0."""

    lowest: float
    gaps: Array
    c: Array

    def critical_radius(self) -> float:
        above = self.gaps > 0
        return float(norm(self.c[above] / self.gaps[above]))

    def problem(
        self, H: Any, g: Array, radius: float, from_eigenvectors: Callable[[Array], Array]
    ) -> QuadraticProblem:
        y, t = self._unit_solution(radius)
        y *= radius
        mu = t - self.lowest
        objective = float(self.c @ y - mu * radius**2) / 2  # two negative terms
        x, critical = from_eigenvectors(y), self.critical_radius()
        return QuadraticProblem(H, g, radius, x, mu, objective, H.diagonal(), self.lowest, critical)

    def _unit_solution(self, radius: float) -> tuple[Array, float]:
        """The minimiser divided by the radius, and t."""
        present = self.c != 0
        c, gaps = self.c[present] / radius, self.gaps[present]
        t = float(np.max(abs(c) - gaps, initial=0))
        # Newton's method on 1/‖y‖ rises to the root from this bound, at worst by half of t a step.
        for _ in range(200):
            shifted = gaps + t
            y = c / shifted
            length = float(norm(y))
            if length <= 1 + 4e-16:
                break
            t, previous = t + (length - 1) * length**2 / float(y @ (y / shifted)), t
            if t == previous:
                break
        solution = np.zeros_like(self.c)
        solution[present] = -y / max(length, 1)
        if t == 0 and length < 1:
            solution[0] = math.sqrt(1 - length**2)
        return solution, t


class _Reflected(SymmetricOperator):
    """U diag(d) U for U = I − 2uuᵀ, which is diag(d) − uwᵀ − wuᵀ."""

    def __init__(self, d: Array, u: Array) -> None:
        super().__init__((d.size, d.size))
        self._d, self._u, self._w = d, u, 2 * (d - u @ (d * u)) * u

    def _matvec(self, v: Array) -> Array:
        v = np.asarray(v).ravel()
        out = self._d * v
        out -= (self._w @ v) * self._u
        out -= (self._u @ v) * self._w
        return out

    def diagonal(self) -> Array:
        return self._d - 2 * self._u * self._w

    def toarray(self) -> Array:
        array = np.outer(-self._u, self._w)
        array += array.T
        np.fill_diagonal(array, self.diagonal())
        return array


def _reflected(
    spectrum: _Spectrum, radius_ratio: float, matrix_free: bool, rng: np.random.Generator
) -> QuadraticProblem:
    u = _unit(rng.uniform(-0.5, 0.5, spectrum.c.size))

    def reflect(v: Array) -> Array:
        return v - 2 * (u @ v) * u

    H = _Reflected(spectrum.lowest + spectrum.gaps, u)
    radius = radius_ratio * spectrum.critical_radius()
    return spectrum.problem(H if matrix_free else H.toarray(), reflect(spectrum.c), radius, reflect)


def _shifted_stencil(side: int) -> Any:
    """L − 5I, in which every entry is −1, built without the temporaries of a Kronecker sum."""
    n = side * side
    index = np.int32 if 5 * n < 2**31 else np.int64
    inside = np.ones((side, side, 5), bool)
    inside[0, :, 0] = inside[:, 0, 1] = inside[:, -1, 3] = inside[-1, :, 4] = False
    columns = np.add.outer(np.arange(n, dtype=index), np.array([-side, -1, 0, 1, side], index))
    columns = columns[inside.reshape(n, 5)]
    starts = np.zeros(n + 1, index)
    np.cumsum(inside.sum(axis=2), out=starts[1:])
    return sp.csr_array((np.full(columns.size, -1.0), columns, starts), shape=(n, n))


def _unit(v: Array) -> Array:
    return v / norm(v)
