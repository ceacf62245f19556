"""A multiplier for each of several penalties, by restricted maximum likelihood.

With Sⱼ = μⱼLⱼᵀLⱼ and S = ΣSⱼ, penalty j leaves eⱼ = tr(S⁺Sⱼ) − tr(K⁻¹Sⱼ) degrees of freedom. The
likelihood is stationary where μⱼ‖Lⱼx‖² = s²eⱼ, with s² = ‖r‖²/(m − tr F). Scaling each μⱼ by the
ratio of the two sides climbs towards that (Wood and Fasiolo, Biometrics 73, 2017), and a secant
shortens the climb. A large problem takes both traces from the same random probes, so that
most of their scatter cancels.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._core.blas import Matrix, Vector, norm
from ..._core.monitor import Monitor
from ..._core.norms import column_norms
from ..._core.operators import as_operator
from ..arguments import Block
from ..errors.inverse import Inverse, inverse, system_at
from ..goal import Task
from ..memo import Memo
from ..model import LinearModel, gain, norms_of_columns, squared, typical
from ..systems.band import find_band

_EXACT = 1000  # unknowns up to which a solve for every row of L is quick
_PROBES, _AT_ONCE = 16, 4
_STEPS, _STRIDE = 60, math.log(1e3)  # the most steps, and the longest in ln μ
_SETTLED = 0.02  # a step, in standard errors of ln μ
_NOTHING = 1e-3  # degrees of freedom, with which a multiplier is as good as infinite
_RIDGES = 1e-12, 1e-7  # of L's columns: a root that makes S regular, for a band and otherwise
_SIGNAL = 1e4  # the norm of data whose noise an iterative `inverse` resolves
_UNSETTLED = "the multipliers of the penalties have not settled; give them as multiplier"
_LOWEST = "the multiplier of penalties[{}] is the least that we try; the data may need none of it"


class Balance(NamedTuple):
    """At some multipliers. They add up over right-hand sides."""

    freedom: Any  # eⱼ
    penalty: Any  # μⱼ‖Lⱼx‖²
    misfit: Any  # ‖r‖²
    spare: Any  # m − tr F


class Multipliers:
    """`values` are the given ones or the latest estimate, and `doubts` are about that."""

    def __init__(self, model: LinearModel, given: Vector | None) -> None:
        self.values = np.ones(len(model.penalties)) if given is None or not given.any() else given
        self.doubts: list[str] = []
        self._estimated = self._independent = False
        self._span = 0.0, math.inf

    def applied(self, block: Block) -> Block:
        return block._replace(model=block.model.with_multipliers(self.values))

    def times(self, mu: float) -> Vector:
        return self.values * np.where(self.values > 0, mu, 0.0)

    def estimate(self, blocks: list[Block], task: Task) -> None:
        """From the last values. It ignores constraints, under which REML has no meaning."""
        blocks = [block._replace(model=block.model.unconstrained()) for block in blocks]
        units = _balanced(blocks[0].model)
        t = np.log(self.values / units) if self._estimated else np.zeros(len(units))
        self._estimated = True
        reach, last = np.ones(len(t)), None
        for _ in range(_STEPS):
            self.values = units * np.exp(t)
            freedom, plain = self._plain_step(blocks, task)
            low, high = np.log(self._span)
            plain[np.where(plain > 0, (t >= high) | (freedom < _NOTHING), t <= low)] = 0.0
            reach = _by_secant(t - last[0], last[1] - plain, reach) if last else reach
            step = np.clip(reach * plain, -_STRIDE, _STRIDE)
            # A multiplier that is far too large lies on a plateau, and must still come down.
            precision = np.sqrt((freedom + (step < 0)) / 2)
            if (abs(step) * precision < _SETTLED).all():
                self.doubts = [_LOWEST.format(j) for j in np.flatnonzero(t <= low)]
                return
            last, t = (t, plain), np.clip(t + step, low, high)
        self.doubts = [_UNSETTLED]

    def _plain_step(self, blocks: list[Block], task: Task) -> tuple[Vector, Vector]:
        """Each eⱼ, and Wood and Fasiolo's step in ln μⱼ."""
        ranks = self._ranks(self.applied(blocks[0]).model, task)
        parts = [self._balance(self.applied(block), task, ranks) for block in blocks]
        freedom, penalty, misfit, spare = map(sum, zip(*parts, strict=True))
        freedom = np.maximum(freedom, _NOTHING / 10)
        with np.errstate(divide="ignore", invalid="ignore"):
            step = np.log(freedom * (misfit / max(spare, _NOTHING)) / penalty)
        return freedom, np.clip(np.nan_to_num(step, nan=_STRIDE), -_STRIDE, _STRIDE)

    def _balance(self, block: Block, task: Task, ranks: Vector) -> Balance:
        model, B = block.model, block.unexplained()
        model.monitor.check_limits()
        system = system_at(model, 1.0, task)
        solve, self._span = inverse(system, 1.0), system.span
        unit = column_norms(B).max() / _SIGNAL or 1.0
        D = unit * solve(model.back(B / unit))
        penalty = _by_penalty(model, np.sum(model.penalise(D) ** 2, axis=1))
        model.monitor.record(1.0, math.sqrt(penalty.sum()))
        leverages = _leverages(model, solve)
        fitted = model.shape[1] - leverages.sum() if _is_exact(model) else _fitted(model, solve)
        freedom = ranks - leverages
        spare = model.shape[0] - model.absorbed - fitted
        misfit = norm(column_norms(B - model.fit(D))) ** 2
        return Balance(B.shape[1] * freedom, penalty, misfit, B.shape[1] * spare)

    def _ranks(self, model: LinearModel, task: Task) -> Vector:
        """tr(S⁺Sⱼ). Where the rows of L are independent, that is their number at every μ."""
        rows = np.array([float(L.shape[0]) for L in model.penalties])
        if self._independent:
            return rows
        if _is_exact(model):
            L = model.penalise(np.eye(model.shape[1]))
            Q = np.linalg.qr(np.vstack([L, np.diag(_RIDGES[0] * _sizes(model))])).Q
            ranks = _by_penalty(model, np.sum(Q[: len(L)] ** 2, axis=1))
        else:
            prior = _prior_alone(model, _RIDGES[0])
            prior = prior if find_band(prior) else _prior_alone(model, _RIDGES[1])
            ranks = _leverages(prior, inverse(system_at(prior, 1.0, task), 1.0))
        self._independent = bool((abs(ranks - rows) < _NOTHING).all())
        return ranks


def _balanced(model: LinearModel) -> Vector:
    """The multipliers at which each penalty is as large as AᵀA."""
    sizes = np.array([gain(L, model.rng("gain of L")) for L in model.penalties])
    return np.array([squared(ratio) for ratio in (model.bare.gain or 1.0) / sizes])


def _by_secant(moved: Vector, change: Vector, reach: Vector) -> Vector:
    """The factors on the plain steps that would bring them to zero. Without a sign, they double."""
    with np.errstate(divide="ignore", invalid="ignore"):
        secant = np.where(moved * change > 0, moved / change, 2 * reach)
    return np.where(moved == 0, reach, np.clip(secant, 0.5, 4 * reach))


def _is_exact(model: LinearModel) -> bool:
    return model.shape[1] <= _EXACT


def _by_penalty(model: LinearModel, rows: Vector) -> Vector:
    """The sums over each penalty's rows of L."""
    return np.add.reduceat(rows, np.cumsum([0] + [L.shape[0] for L in model.penalties[:-1]]))


def _leverages(model: LinearModel, solve: Inverse) -> Vector:
    """The traces of LK⁻¹Lᵀ on each penalty's rows."""
    rows = sum(L.shape[0] for L in model.penalties)
    diagonal = np.zeros(rows)
    for F in _probes(model, rows, _PROBES):
        diagonal += np.sum(F * model.penalise(solve(model.spread(F))), axis=1)
    return _by_penalty(model, diagonal) / (1 if _is_exact(model) else _PROBES)


def _fitted(model: LinearModel, solve: Inverse) -> float:
    """tr F."""
    G = model.back(next(_probes(model, model.shape[0], _AT_ONCE)))
    return float(np.sum(G * solve(G))) / _AT_ONCE


def _probes(model: LinearModel, rows: int, count: int) -> Iterator[Matrix]:
    """Blocks of random signs, the same at every call; or of the identity, for an exact trace."""
    rng = model.rng("multipliers")
    for first in range(0, rows, _EXACT) if _is_exact(model) else range(0, count, _AT_ONCE):
        model.monitor.check_time()
        if _is_exact(model):
            yield np.eye(rows, min(_EXACT, rows - first), -first)
        else:
            yield rng.choice([-1.0, 1.0], (_AT_ONCE, rows)).T


def _sizes(model: LinearModel) -> Vector:
    """The norms of L's columns, none of them zero."""
    assert model.L
    sizes = norms_of_columns(model.L, model.L.matrix, model.rng("columns"))
    return np.where(sizes > 0, sizes, typical(sizes))


def _prior_alone(model: LinearModel, ridge: float) -> LinearModel:
    """A model whose K is S, and just enough to make that regular. Its products are not counted."""
    A = sp.diags_array(ridge * _sizes(model), format="csr")
    clock = Monitor()
    clock.deadline = model.monitor.deadline
    plain = as_operator(A, "A", monitor=clock)
    return replace(model, given=A, plain=plain, W=None, extra=None, memo=Memo(), unpenalised=None)
