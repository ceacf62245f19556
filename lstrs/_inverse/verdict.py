"""Whether x is the solution at its μ, recomputed from the user's A and L. It solves nothing.

The gradient alone can hide an error in x: at a small μ in a direction that A damps, and at a huge
μ behind the rounding of μLᵀLx. So where the system has factors, a step of refinement measures the
error itself. Otherwise the gradient must be as small as μ calls for, and on the null space of L
it is tested apart.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.blas import ROUNDING, Mask, Matrix, Vector, scatter
from .._core.monitor import Interrupted
from .._core.norms import column_norms
from .._core.result import Status
from .._core.run import Evidence
from .arguments import Block
from .goal import Task
from .model import LinearModel, is_null
from .proposal import Proposal
from .rules.residuals import Cycle, correlations, cycles, spikes_or_counts
from .systems.system import System

_MISS = 1e-4  # by how much, relatively, a radius or a noise norm may be missed
_LOST = 1e-3  # of rtol: the gradient that a basis leaves by its loss of orthogonality
_VIOLATED = 1e-9  # by how much, relatively, a linear constraint may be missed
_LEEWAY = 10  # over rtol and rounding, which a method only estimates


@dataclass
class Figures:
    """Of one block. `excess` is the error over what is allowed, and `blur` that of each norm."""

    X: Matrix
    x_norm: Vector
    misfit: Vector
    kkt: Vector
    excess: Vector
    blur: tuple[Any, Any] = 0.0, 0.0  # of the misfit and of x_norm
    least_squares: Any = False  # whether the residual is all but orthogonal to the range of A
    correction: Matrix | None = None  # which would mend an error that is too large
    cycles: dict[int, Cycle] = field(default_factory=dict)
    correlation: Any = 0.0  # of each residual with the next
    spikes: Any = 0
    like_counts: Any = False
    baseline: Any = None  # its coefficients


@dataclass(kw_only=True)
class TikhonovEvidence(Evidence):
    """`excess` has an entry for each multiplier. `beyond` holds the misfits or norms that miss
    their goal even in the limit of the path, and NaN for the others.
    """

    proposal: Proposal
    figures: list[Figures]
    excess: Vector
    beyond: Vector


def verify(
    blocks: list[Block], systems: list[System], task: Task, proposal: Proposal
) -> TikhonovEvidence:
    goal, mu, solved = task.goal, proposal.choice.multipliers, proposal.status.success
    slopes = proposal.path.slopes() if proposal.path and solved else None
    figures, by_rule = [], goal.is_rule or task.estimated
    for i, (block, X) in enumerate(zip(blocks, proposal.X, strict=True)):
        start = proposal.unexplained[i] if proposal.unexplained else None
        claim = Assertion(X, np.resize(mu, X.shape[1]), start, slopes)
        figures.append(measure(block, systems[i] if solved else None, claim, by_rule))
        if block.model.constraints:
            figures[-1].excess = np.where(_infeasible(block, X), math.inf, figures[-1].excess)

    def whole(parts: list[Any], combine: Any = np.hypot) -> Vector:
        each = np.concatenate(
            [np.resize(part, f.X.shape[1]) for part, f in zip(parts, figures, strict=True)]
        )
        return combine.reduce(each, keepdims=True) if task.joint else each

    excess, beyond = whole([f.excess for f in figures], np.maximum), np.full(len(mu), math.nan)
    unmeasured = any(np.isnan(f.misfit).any() for f in figures)
    if goal.is_target and solved and not unmeasured:
        radius = goal.kind == "radius"
        reached = whole([f.x_norm if radius else f.misfit for f in figures])
        slack = max(_MISS, _LEEWAY * blocks[0].model.monitor.rtol) * goal.values
        slack += whole([f.blur[radius] for f in figures], np.add)
        with np.errstate(invalid="ignore"):
            over, under = reached - goal.values > slack, goal.values - reached > slack
        proved = (
            radius or systems[0].direct or whole([f.least_squares for f in figures], np.minimum)
        )
        limit = ((mu == 0) | (mu == math.inf)) & proved
        beyond[over & limit] = reached[over & limit]
        excess[(over & ~limit) | (under & (mu > 0) & (mu < math.inf))] = math.inf
    return TikhonovEvidence(
        residual=float(excess.max()),
        allowed=1.0,
        fault=Status.PRODUCT_LIMIT if unmeasured else None,
        proposal=proposal,
        figures=figures,
        excess=excess,
        beyond=beyond,
    )


def _infeasible(block: Block, X: Matrix) -> list[bool]:
    D = X if block.prior is None else X - block.prior
    return [bool(block.polytope(j).violated(d, _VIOLATED).any()) for j, d in enumerate(D.T)]


class Assertion(NamedTuple):
    """That X solves a block at these multipliers. b − A·prior and ‖Aᵀ of it‖ may spare products."""

    X: Matrix
    mu: Vector
    start: Matrix | None = None
    slopes: Vector | None = None


class Terms(NamedTuple):
    """Of the condition AᵀW²r = μLᵀL(x − prior): a column or a norm for each right-hand side."""

    D: Matrix  # x − prior
    pull: Matrix  # Aᵀr
    mu: Vector
    gain: Vector  # ‖A‖, from below
    slope: Vector  # ‖Aᵀ(b − A·prior)‖
    data: Vector  # ‖b‖
    misfit: Vector
    x_norm: Vector  # ‖L(x − prior)‖
    extent: Vector  # ‖x − prior‖
    reach: Vector  # ‖x‖ + ‖prior‖

    @property
    def weight(self) -> Vector:
        """μ, but 0 where that is infinite."""
        return np.where(self.mu < math.inf, self.mu, 0.0)


def measure(
    block: Block, system: System | None, claim: Assertion, by_rule: bool = False
) -> Figures:
    """Without a system nothing is claimed, and only the figures are wanted."""
    model, (X, mu, start, slope) = block.model, claim
    D = X if block.prior is None else X - block.prior
    size, unknown = model.seminorms(D), np.full(len(mu), math.nan)
    finite, units = mu < math.inf, None
    figures = Figures(X, size, unknown, unknown, unknown)
    if model.extra is not None:
        figures.baseline = np.full((model.extra.shape[1], len(mu)), math.nan)
    try:
        R = model.bare.fit(X)
        fitted = column_norms(R)
        np.subtract(block.B, R, out=R)
        if model.baseline:
            figures.baseline, R = model.baseline.coefficients(R), model.baseline.remove(R)
        misfit = column_norms(R)
        if not finite.any() and (system is None or model.L is None):
            kkt = unknown if system is None else 0 * misfit
            return replace(figures, misfit=misfit, kkt=kkt, excess=0 * misfit)
        start = block.unexplained() if start is None else start
        if model.box and system:
            first, units = model.back(start), model.units(np.where(finite, mu, 0.0))
            slope, scaled_slope = column_norms(first), column_norms(first / units)
        elif slope is None:
            slope = column_norms(model.back(start))
        pull = model.back(R)
    except Interrupted:
        return figures
    data, unexplained, length = column_norms(block.B), column_norms(start), column_norms(X)
    gains = _ratio(column_norms(pull), misfit), _ratio(slope, unexplained), _ratio(fitted, length)
    extent = length if block.prior is None else column_norms(D)
    reach = length if block.prior is None else length + column_norms(block.prior)
    terms = Terms(D, pull, mu, np.max(gains, axis=0), slope, data, misfit, size, extent, reach)
    rtol = model.monitor.rtol
    blur = ROUNDING * (data + unexplained), max(rtol, ROUNDING) * model.L_norm * length
    figures = replace(figures, misfit=misfit, excess=np.zeros(len(mu)), blur=blur)
    if by_rule and (noisy := misfit > 1e3 * blur[0]).any():
        found = cycles(R, block.B, model.channels)
        figures.cycles = {j: cycle for j, cycle in found.items() if noisy[j]}
        figures.correlation = noisy * correlations(R, model.channels)
        if model.source.unweighted is None:  # no noise model is at work
            unweighted = model.channels == 1 and (model.W is None or _only_drops(model))
            signs = spikes_or_counts(R, block.B, model.channels, unweighted)
            figures.spikes, figures.like_counts = noisy * signs[0], noisy & signs[1]
    del R
    descent, free = _descent(block, X, terms)
    gradient = column_norms(descent)
    kkt = _ratio(gradient, np.where(slope, slope, 1.0))
    figures.kkt = np.where(finite, kkt, 0.0 if system else math.nan)
    if system is None:
        return figures
    figures.least_squares = gradient <= _MISS * terms.gain * misfit
    excess = _ratio(gradient, _allowed_gradient(system, terms))
    if units is not None:  # again column by column, so that the units of one hide no other
        if model.constraints:  # unknowns that a row ties together share their rounding
            units = np.where(free, units, np.max(units * ~free, axis=0))
        prior = 0.0 if block.prior is None else column_norms(units * block.prior)
        rounding = ROUNDING * math.sqrt(len(X)) * (data + column_norms(units * X) + prior)
        allowed = rtol * (scaled_slope + np.sqrt(terms.weight) * size) + rounding
        excess = np.maximum(excess, _ratio(column_norms(descent / units), _LEEWAY * allowed))
        free |= finite & (abs(descent / units) > rounding)  # they would leave their bounds
    del descent
    figures.excess = np.where(finite, excess, _off_null_space(model, terms, free))
    with np.errstate(invalid="ignore"):
        proved = finite & (gradient <= rtol * system.least_eigenvalue(mu) * extent)
    if not proved.all():
        error, correction = _error(system, terms, free)
        error = np.maximum(error, _on_null_space(system, terms, free))
        figures.excess = np.maximum(figures.excess, np.where(proved, 0.0, error))
        figures.correction = correction if figures.excess.max() > 1 else None
    return figures


def _only_drops(model: LinearModel) -> bool:
    return model.weights is not None and bool(np.isin(model.weights, [0, 1]).all())


def _descent(block: Block, X: Matrix, terms: Terms) -> tuple[Matrix, Any]:
    """Minus the gradient, but 0 where a bound stops it; and the unknowns at no bound, or None."""
    model = block.model
    descent = model.stiffness(terms.D)
    descent *= -terms.weight
    descent += terms.pull
    if not model.box:
        return descent, None
    if model.constraints:
        free = np.empty(X.shape, bool)
        for j, d in enumerate(terms.D.T):
            polytope = block.polytope(j)
            descent[:, j] = polytope.inwards(d, descent[:, j])[0]
            free[:, j] = ~polytope.touched(polytope.active(d))
        return descent, free
    lower, upper = (side[:, None] for side in model.box)
    descent *= np.where(descent > 0, upper > X, lower < X)
    return descent, (lower < X) & (upper > X)


def _allowed_gradient(system: System, terms: Terms) -> Vector:
    """An iteration that has x within rtol leaves at most rtol·‖x‖·√(μ‖L‖²‖K‖)."""
    L_norm, rtol = system.model.L_norm, system.model.monitor.rtol
    stiffness = terms.weight * L_norm
    curvature = terms.gain * terms.gain + stiffness * L_norm
    size = terms.slope + stiffness * terms.x_norm
    if system.bounds_error:
        energy = np.sqrt(stiffness * L_norm) * np.sqrt(curvature) * terms.extent
        size = np.where(stiffness > 0, np.clip(energy, _LOST * size, size), size)
    return _LEEWAY * (rtol * size + ROUNDING * (terms.gain * terms.data + curvature * terms.reach))


def _error(system: System, terms: Terms, free: Mask | None) -> tuple[Vector, Matrix | None]:
    """The error in x over what is allowed, and its correction; 0 and None if there is none."""
    mu, rtol = terms.mu, system.model.monitor.rtol
    step = system.correction(mu, terms.pull, terms.D, free)
    if step is None:
        return np.zeros(len(mu)), None
    error, allowed = column_norms(step), rtol * terms.extent + ROUNDING * terms.reach
    if (error > _LEEWAY * allowed).any():  # see how far rounding alone would move x
        noise = np.repeat(scatter(len(step))[:, None], len(mu), axis=1)
        response = system.correction(mu, noise, np.zeros(step.shape), free)
        assert response is not None
        inverse = column_norms(response)  # about ‖K⁻¹‖, as the noise has entries near 1
        solver = np.minimum(np.sqrt(inverse), inverse * terms.gain)  # bounds ‖K⁻¹Aᵀ‖
        fit = terms.data + terms.gain * terms.reach
        allowed += ROUNDING * (inverse * terms.gain * terms.misfit + solver * fit)
    return _ratio(error, _LEEWAY * allowed), step


def _on_null_space(system: System, terms: Terms, free: Mask | None) -> Vector:
    """There the misfit's gradient must vanish by itself. x is tried too, if L is zero on it."""
    model, rtol = system.model, system.model.monitor.rtol
    excess = np.zeros(len(terms.mu))
    with np.errstate(over="ignore"):
        rounding = ROUNDING * terms.mu * model.L_norm**2 * np.maximum(terms.reach, 1e-300)
    if model.L is None:
        return excess
    allowed = rtol * terms.slope + ROUNDING * terms.gain * (terms.data + terms.gain * terms.reach)
    for j in np.flatnonzero(rounding > rtol * terms.slope):
        d = terms.D[:, [j]]
        Z = np.column_stack([system.null_space, d[:, is_null(model, d)]])
        if free is not None:
            Z = Z[:, ~Z[~free[:, j]].any(axis=0)]
        if Z.size:
            along = abs(terms.pull[:, j] @ Z) / column_norms(Z)
            excess[j] = _ratio(along, _LEEWAY * allowed[j]).max()
    return excess


def _off_null_space(model: LinearModel, terms: Terms, free: Mask | None) -> Vector:
    """An infinite μ leaves no penalty, unless a bound is in the way."""
    allowed = _LEEWAY * model.L_norm * (model.monitor.rtol * terms.extent + ROUNDING * terms.reach)
    return _ratio(terms.x_norm, allowed) * (True if free is None else free.all(axis=0))


def _ratio(size: Vector, unit: Any) -> Vector:
    """0 where the size is."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.where(size == 0, 0.0, size / unit)
