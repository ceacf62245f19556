"""Which systems serve a model and a task, the best first. Every limit on size stands here.

A system that finds itself `Unsuitable`, or whose answer the verdict refuses, gives way to the next.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.decomposition import COPIES
from .._core.memory import total_memory
from .constrained.active_set import ActiveSetSystem
from .constrained.banded import BoundedBandSystem
from .constrained.dual import DualSystem
from .constrained.linear import PolytopeSystem
from .constrained.quasi_newton import QuasiNewtonSystem
from .goal import Task
from .model import LinearModel
from .systems.band import BandSystem
from .systems.cholesky import CholeskySystem
from .systems.data_space import DataSpaceSystem
from .systems.diagonal import StructuredForm
from .systems.entries import TALL, shared_entries
from .systems.golub_kahan import GolubKahanSystem
from .systems.lstrs import LstrsSystem
from .systems.reweighted import ReweightedSystem, structured_form
from .systems.search_space import PreconditionedSystem, SearchSpaceSystem
from .systems.sparse import SparseSystem
from .systems.svd import SvdSystem, decomposed
from .systems.system import System
from .systems.transform import TransformSystem, transform_form

CHECK = 4
"""The most products that the verdict takes for each right-hand side."""

_SIDE, _ENTRIES = 1500, 3e7  # an SVD then takes a second or two, and a few hundred megabytes
_KRONECKER_SIDE = 6000  # the two SVDs then take minutes, as iterating on 4e7 unknowns does
_FEW_PRODUCTS = 32  # an operator's entries then cost less than the steps of any iteration
_INSTANT = 400  # unknowns up to which an SVD takes no longer than a band's sixty factorisations
_FEW_EDGES = 2000  # unknowns from which a transform is a good model although it ignores the edges
_WIDE = 4  # unknowns for each datum, from which the data space is quicker than a generalised SVD
_SMALL_BOX, _MEDIUM_BOX, _LARGE_BOX = 400, 2500, 5000  # an active set takes 0.05, 10 and 100 s
_TINY_BOX = 64  # unknowns up to which it takes no longer than a band
_EXACT_ERRORS = 2500  # unknowns up to which a QR factorisation takes a few seconds


class Stage(NamedTuple):
    """A system, and the products after which it gives way to the next."""

    system: type[System]
    patience: float = math.inf


def plan(model: LinearModel, task: Task) -> list[Stage]:
    if task.method == "lstrs":
        return [Stage(LstrsSystem)]
    if model.constraints:
        return [Stage(PolytopeSystem)]
    if model.box:
        return _within_bounds(model, task)
    (m, n), auto, general = model.shape, task.method == "auto", model.L is not None
    small, cost, convolution = auto and is_small(model), entry_cost(model), model.kernel is not None
    wide = n > _INSTANT and _WIDE * m <= n and m <= _SIDE and m * n <= _ENTRIES
    few_data = auto and general and wide and _affordable(model, task.columns)
    # An operator's entries come first if they are ours, or if the work to come repays them.
    cheap = convolution or cost <= _FEW_PRODUCTS * task.columns or task.uncertainty or task.reused
    now = cheap and _affordable(model, task.columns)
    once = small and now and n <= TALL * m and _at_one_multiplier(model, task)
    repaid = (small or few_data) and task.goal.is_rule and _affordable(model, task.columns, 2)
    # Golub-Kahan cannot begin at a guess, but with an L its standard form is worth more than one.
    warm = task.warm and not general and not task.goal.is_rule
    table = [
        (convolution and task.method != "krylov", Stage(TransformSystem)),
        (task.method == "svd" or (auto and _is_kronecker(model)), Stage(SvdSystem)),
        (_is_reweighted(model, task), Stage(ReweightedSystem, 2 * n if small else math.inf)),
        (auto and general and (n > _INSTANT or not (small and now)), Stage(BandSystem)),
        (auto and n > _INSTANT and _has_sparse_penalties(model, task), Stage(SparseSystem)),
        (once, Stage(CholeskySystem)),
        (few_data and now, Stage(DataSpaceSystem)),
        (small and now, Stage(SvdSystem)),
        (convolution and n > _FEW_EDGES, Stage(PreconditionedSystem)),
        (warm, Stage(SearchSpaceSystem, 4 * n)),
        (True, Stage(GolubKahanSystem, cost if repaid else math.inf)),
        (few_data, Stage(DataSpaceSystem)),
        (small and _affordable(model, task.columns), Stage(SvdSystem)),
        (general, Stage(SearchSpaceSystem)),
    ]
    stages = [stage for applies, stage in table if applies]
    kinds = [stage.system for stage in stages]
    return stages[: kinds.index(SvdSystem) + 1] if SvdSystem in kinds else stages


def _within_bounds(model: LinearModel, task: Task) -> list[Stage]:
    (m, n), auto = model.shape, task.method == "auto"
    reducible = m * n <= _ENTRIES or _is_tall(model)
    medium = n <= _MEDIUM_BOX and reducible and _affordable(model, task.columns)
    fits = n <= _LARGE_BOX and 8 * COPIES * m * n <= total_memory()
    exact = (auto and medium and n <= _SMALL_BOX) or (task.method == "svd" and (medium or fits))
    few_data = not entry_cost(model) and 2 * m <= n and is_small(model)
    dual = model.L is None and n > _SMALL_BOX and (_is_kronecker(model) or few_data)
    banded = model.L is not None and n > _TINY_BOX and not model.baseline
    # An iteration that is asked for is given up only where it would fail.
    patience = math.inf if not medium else 4 * n if auto else 200 * n
    table = [
        (auto and banded, Stage(BoundedBandSystem)),
        (dual and task.method != "krylov", Stage(DualSystem)),
        (not exact, Stage(QuasiNewtonSystem, patience)),
        (exact or medium, Stage(ActiveSetSystem)),
    ]
    return [stage for applies, stage in table if applies]


def entry_cost(model: LinearModel) -> int:
    """The products that it takes to have the entries of A."""
    model = model.source
    stored = model.explicit or "entries" in model.memo.found
    stored |= bool(model.unweighted and shared_entries in model.unweighted.memo.found)
    free = stored or (model.lazy is not None and _is_tall(model))
    return 0 if free else min(model.shape)


def is_small(model: LinearModel) -> bool:
    """Whether we may choose to decompose it."""
    m, n = model.shape
    work = m * n * min(m, n) if model.L is None else max(m, n) * n * n
    return (work <= _SIDE**3 and m * n <= _ENTRIES) or _is_tall(model)


def has_exact_errors(model: LinearModel) -> bool:
    """Whether its variances are worth a dense factorisation."""
    m, n = model.shape
    return n <= _EXACT_ERRORS and (m * n <= _ENTRIES or _is_tall(model)) and _affordable(model, 0)


def _is_tall(model: LinearModel) -> bool:
    """Its QR takes as long as n/10 products, and an array in memory must fit twice more."""
    (m, n), dense = model.shape, isinstance(model.plain.matrix, np.ndarray)
    if m <= TALL * n or n > _SIDE:
        return False
    if model.lazy is not None:
        return model.W is None or model.weights is not None
    return dense and 32 * m * n <= total_memory()


def _is_kronecker(model: LinearModel) -> bool:
    if model.kronecker is None or model.L is not None or model.common_weight is None:
        return False
    return max(model.kronecker.vertical.shape + model.kronecker.horizontal.shape) <= _KRONECKER_SIDE


def fast_form(model: LinearModel, task: Task) -> StructuredForm | None:
    """The diagonal form of the model without its bounds, if we would take it for its structure."""
    if task.method != "auto" or (model.penalties and model.L is None):
        return None
    return structured_form(model) if transform_form(model) or _is_kronecker(model) else None


def _is_reweighted(model: LinearModel, task: Task) -> bool:
    """By a noise model, and from such a form."""
    if not model.unweighted or model.W is None or model.extra is not None:
        return False
    return fast_form(model.unweighted, task) is not None


def _has_sparse_penalties(model: LinearModel, task: Task) -> bool:
    """Their multipliers often differ by many decades, which no iteration bears."""
    if not (model.penalties and model.L and _at_one_multiplier(model, task)):
        return False
    return sp.issparse(model.L.matrix) and sp.issparse(model.bare.matrix)


def _at_one_multiplier(model: LinearModel, task: Task) -> bool:
    """And with no SVD at hand, which would serve it as well."""
    mu = task.goal.values
    given = task.goal.kind == "multiplier" and 0 < mu[0] < math.inf and (mu == mu[0]).all()
    return bool(given) and decomposed not in model.memo.found


def _affordable(model: LinearModel, columns: int, times: int = 1) -> bool:
    """The budget changes the plan only where the entries, and the verdict, would exhaust it."""
    cost = entry_cost(model)
    return not cost or model.monitor.remaining >= times * cost + CHECK * columns
