"""Which case a trust-region subproblem is (section 2.1 of the LSTRS paper)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.blas import ROUNDING, Vector, norm
from .._core.monitor import Monitor
from .._core.operators import as_symmetric
from .._core.types import Seed, SymmetricLike
from .._multiplier.pencils import Diagonal
from .._multiplier.secular import solve_secular
from .._multiplier.targets import Ball
from .local import Undecided
from .spectrum import SpectralData, by_decomposition, by_lanczos

_DENSE_AT_ONCE = 1000  # orders up to which a decomposition is quick,
_DENSE_AT_NEED = 5000  # and bearable

_MEANING = {
    "interior": "An unconstrained minimiser lies in the region.",
    "easy": "The solution lies on the boundary and is unique.",
    "near_hard": "g is nearly orthogonal to the lowest eigenspace, and the solution needs it.",
    "hard": "g is orthogonal to the lowest eigenspace, and the solutions need a part in it.",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` found. δ₁ is the lowest eigenvalue of H.

    Attributes
    ----------
    case : {"interior", "easy", "near_hard", "hard"}
    lowest_eigenvalue : float
    multiplicity : int
        How many eigenvalues lie within rtol·‖H‖ of δ₁.
    overlap : float
        The norm of g's component in their eigenspace, over ‖g‖.
    critical_radius : float
        ‖(H − δ₁I)⁺g‖. The hard case needs a radius at least this large.
    potential_hard_case : bool
        Whether the overlap is so small that the radius alone decides the case.
    radius, multiplier : float
        The radius given, and μ at the solution.
    complete : bool
        False if Lanczos met one of its limits. The multiplicity is then a lower bound, and
        the other figures are estimates.
    decomposed : bool
        Whether H was decomposed.
    eigenvalues, components : ndarray
        The eigenvalues d of H and the components c of g along them, so that the secular function
        is φ(λ) = Σ c²/(d − λ). Unless `decomposed`, they are a quadrature rule, good for λ < δ₁.
    products : int
    local_minimum : ndarray or None
        The x of the local minimum that is not global, if there is one. A local method can
        converge to it. In the hard case it has become a second global minimum, and is None.
    local_multiplier, local_objective : float or None
        Its μ, which lies below −δ₁, and its value.
    local_decided : bool
        False if Lanczos met a limit before it could find that minimum or rule it out.
    """

    case: str
    lowest_eigenvalue: float
    multiplicity: int
    overlap: float
    critical_radius: float
    potential_hard_case: bool
    radius: float
    multiplier: float
    complete: bool
    decomposed: bool
    eigenvalues: Vector
    components: Vector
    products: int
    local_minimum: Vector | None = None
    local_multiplier: float | None = None
    local_objective: float | None = None
    local_decided: bool = False

    def __repr__(self) -> str:
        figures = {
            "lowest eigenvalue": f"{self.lowest_eigenvalue:.9g}",
            "multiplicity": f"{'' if self.complete else 'at least '}{self.multiplicity}",
            "overlap": f"{self.overlap:.3g}",
            "potential hard case": "yes" if self.potential_hard_case else "no",
            "critical radius": f"{self.critical_radius:.9g}",
            "radius": f"{self.radius:.9g}",
            "multiplier": f"{self.multiplier:.9g}",
            "other local minimum": "none" if self.local_decided else "not sought to the end",
        }
        if self.local_minimum is not None:
            where = f"multiplier {self.local_multiplier:.9g}, objective {self.local_objective:.9g}"
            figures["other local minimum"] = where
        lines = [f"{self.case}: {_MEANING[self.case]}"]
        lines += [f"  {name:<21}{value}" for name, value in figures.items()]
        if not self.complete:
            lines.append("These are estimates; raise max_multiplicity or max_iterations.")
        return "\n".join(lines)


def diagnose(
    H: SymmetricLike,
    g: ArrayLike,
    radius: float,
    *,
    method: str = "auto",
    rtol: float = 1e-10,
    small_overlap: float = 1e-3,
    max_multiplicity: int = 64,
    max_iterations: int = 10_000,
    seed: Seed = 0,
) -> Diagnosis:
    """Classify min ½xᵀHx + gᵀx with ‖x‖ ≤ radius.

    The case is "interior" if an unconstrained minimiser is feasible. Otherwise it is "easy",
    unless the radius is at least the critical one and g's overlap with the lowest eigenspace is
    small ("near_hard") or cannot be told from zero at working precision ("hard"). It also finds
    the local minimum that is not global, if there is one.

    Parameters
    ----------
    H : array_like, sparse matrix, linear operator or function
        Symmetric.
    g : array_like
        The gradient at zero.
    radius : float
        Infinity is refused if the objective then has no minimum.
    method : {"auto", "dense", "lanczos"}
        An eigendecomposition, or products alone. "auto" decomposes up to order 1000, and up to
        5000 where Lanczos is inconclusive.
    rtol : float
        Eigenvalues within rtol·‖H‖ of the lowest count as equal to it.
    small_overlap : float
        The largest overlap that makes a potential hard case.
    max_multiplicity, max_iterations : int
        The most eigenvectors that Lanczos collects, and the most steps in each of its runs.
    seed : int, numpy.random.Generator or None
        For the start vectors. Each run misses an eigenvector with probability below 1e-8.

    Returns
    -------
    Diagnosis
        `lstrs.plot.secular` draws it.

    Examples
    --------
    >>> found = lstrs.diagnose(np.diag([-1.0, 1.0]), [0.0, 1.0], radius=2.0)
    >>> found.case, round(found.critical_radius, 6)
    ('hard', 0.5)
    """
    g, radius = checks.vector(g, "g"), checks.radius(radius)
    checks.choice(method, "method", ("auto", "dense", "lanczos"))
    rtol = max(checks.number(rtol, "rtol", at_least=0, below=1), ROUNDING)
    small_overlap = checks.number(small_overlap, "small_overlap", at_least=0, at_most=1)
    max_multiplicity = checks.count(max_multiplicity, "max_multiplicity")
    max_iterations = checks.count(max_iterations, "max_iterations", at_least=3)
    rng, n, operator = checks.generator(seed), len(g), as_symmetric(H, "H", len(g))
    classify = partial(_classify, operator.monitor, radius, rtol, small_overlap)

    if method == "lanczos" or (method == "auto" and n > _DENSE_AT_ONCE):
        fallback = method == "auto" and n <= _DENSE_AT_NEED
        steps = min(max_iterations, n // 2) if fallback else max_iterations
        spectrum = by_lanczos(operator, g, rtol, rng, max_multiplicity, steps)
        if spectrum.complete or not fallback:
            found = classify(spectrum)
            if found.local_decided or not fallback:
                return found
    return classify(by_decomposition(operator, g, rtol))


def _classify(
    monitor: Monitor, radius: float, rtol: float, small_overlap: float, spectrum: SpectralData
) -> Diagnosis:
    d, c, error = spectrum.values, spectrum.components, spectrum.error
    lowest = d <= d[0] + rtol * spectrum.scale
    inside = norm(c * lowest)
    critical = norm(np.divide(c, d - d[0], out=np.zeros_like(c), where=~lowest))
    overlap = inside / norm(c) if inside else 0.0
    # An eigenvector with residual e is off by (H − δ₁I)⁺e, and its product with g by this much.
    orthogonal = inside <= error * critical or overlap <= ROUNDING / 10
    potential = overlap <= small_overlap

    if d[0] > error:
        interior = norm(c / d) <= radius
    else:
        interior = d[0] >= -error and orthogonal and potential and critical <= radius
    if interior:
        case = "interior"
    elif radius == math.inf:
        raise ValueError(
            f"the objective has no minimum, as the lowest eigenvalue is {d[0]:.9g}; "
            "give a finite radius"
        )
    elif potential and radius >= critical:
        case = "hard" if orthogonal and d[0] < 0 else "near_hard"
    else:
        case = "easy"
    local, decided = None, spectrum.complete or spectrum.multiplicity > 1
    if decided and spectrum.multiplicity == 1 and d[0] < -error and radius and not orthogonal:
        try:
            local = spectrum.local_minimum(radius)
        except Undecided:
            decided = False
    return Diagnosis(
        case=case,
        lowest_eigenvalue=float(d[0]),
        multiplicity=spectrum.multiplicity,
        overlap=overlap,
        critical_radius=critical,
        potential_hard_case=potential,
        radius=radius,
        multiplier=0.0 if interior else _multiplier(spectrum, radius),
        complete=spectrum.complete,
        decomposed=spectrum.decomposed,
        eigenvalues=d,
        components=c,
        products=monitor.products,
        local_minimum=local.x if local else None,
        local_multiplier=local.multiplier if local else None,
        local_objective=local.objective if local else None,
        local_decided=decided,
    )


def _multiplier(spectrum: SpectralData, radius: float) -> float:
    """μ for a solution on the boundary."""
    d, c = spectrum.values, spectrum.components
    if not c.any():
        return max(-float(d[0]), 0.0)
    if radius == 0:
        return math.inf
    if not d.any():
        return norm(c) / radius
    diagonal = Diagonal(d, spectrum.scale)
    return float(solve_secular(diagonal, c, Ball(radius), 0.0).multiplier)
