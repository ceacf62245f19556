"""The optimum of a criterion on a path's multipliers, for all columns at once.

The global optimum is often a bad choice. Near the smallest singular values it is decided by a
handful of noisy coefficients or by rounding, and at either end of the range some criteria vanish
whatever the data. So the candidates are the local optima, taken from large μ to small, and a
better value displaces the incumbent only if the data can support it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.blas import Mask, Matrix, Vector
from ..systems.path import Need, Samples, SolutionPath
from .criteria import Criterion

SPARE = 0.1
"""The share of the data that a trustworthy residual keeps."""

AMPLIFICATION = 1.2
"""The growth of ‖r‖·‖Lx‖ which shows that a smaller μ only adds noise."""

_PROMINENCE = 1e-9  # a dip less deep than this, relatively, is rounding
_ZOOMS = 5e-2, 2e-3  # in ln μ. Two parabolas of these widths locate an optimum to 1e-6


@dataclass
class Optimum:
    """A rule's choice, with an entry or a column for each right-hand side.

    `values` is its criterion at the samples, and `value` at the choice. `rivals` marks the samples
    that are optima too.
    """

    samples: Samples
    values: Matrix
    label: str
    multiplier: Vector
    value: Vector
    inside: Mask  # whether it is not at an end of the range
    deeper: Mask  # whether a better one may lie below the range
    depth: Vector  # the least μ whose traces it rests on; infinite if on none
    rivals: Any = None
    errors: bool = False  # whether the values are errors in x
    coloured: Any = False  # whether the noise does not look white
    undecided: Any = False  # whether the data may hold no noise at all
    sign: int = 1  # of the values as people plot them

    polish: Callable[["Optimum"], None] | None = None
    """Locates the optimum between the samples."""

    def frozen(self) -> "Optimum":
        """Without a hold on the path, which may call the user's operator."""
        return replace(self, polish=None)


def local_optimum(criterion: Criterion, path: SolutionPath) -> Optimum:
    need = criterion.need | (Need.TRACES if path.free_traces else Need.NORMS)
    samples = path.survey(path.multipliers()[:, None], need)
    values, mus = criterion.values(path, samples), samples.multipliers[:, 0]
    dips, last, each = find_dips(values), len(mus) - 1, np.arange(path.count)
    products, corners = _corners(samples)
    by_traces = Need.TRACES in criterion.need

    def spare(row: int) -> Vector:
        """A Krylov space sees a multiple singular value once, and complex data double each."""
        share = path.sample(mus[row].reshape(1, 1), Need.TRACES).spare[0] / path.rows
        if not by_traces and share.min() < (1 + SPARE) / 2 and path.resolve_traces(mus[row]):
            return spare(row)
        return share

    def displaces(row: int, best: Any, among: Any) -> Mask:
        wins = among & (values[row] < values[best, each]) & (values[best, each] < np.inf)
        noisier = products[row] - np.maximum(products[best, each], corners[row])
        wins &= ~(noisier > np.log(AMPLIFICATION))
        return wins & (spare(row) >= SPARE) if wins.any() else wins

    inside: Any = dips.any(axis=0)
    best = first = np.where(inside, dips.argmax(axis=0), last - values[::-1].argmin(axis=0))
    for row in np.flatnonzero(dips.any(axis=1))[1:]:
        best = np.where(displaces(row, best, dips[row] & (row > best)), row, best)
    if path.general and by_traces:  # the null space of L, a straight line say, may outdo them all
        starved = np.broadcast_to(samples.spare, values.shape)[first, each] < SPARE / 2 * path.rows
        trend = inside & starved & (values[0] < values.min(axis=0, where=dips, initial=np.inf))
        best, inside = np.where(trend, 0, best), inside & ~trend
        dips[0] = values[0] <= values[1]
    if criterion.chance:
        noisy = products[best, each] - corners[best, each] > np.log(AMPLIFICATION)
        best = np.where(
            noisy, (values <= values[best, each] + criterion.chance).argmax(axis=0), best
        )
        inside = np.where(noisy, best > 0, inside)
    deeper = best == last
    if path.grows:
        # GCV alone means something at the upper end: that the data are all noise.
        shallow = mus[-1] > 1e-4 * path.scale or (path.smooth and not by_traces)
        deeper |= np.where(inside, (best == last - 1) & (not path.smooth), shallow)
        deeper |= displaces(last, best, inside & ~deeper)
    depth = mus[best] / 10 if by_traces else np.full(path.count, np.inf)

    def polish(found: Optimum) -> None:
        zoom(found, best, path, lambda mu: criterion.values(path, path.survey(mu, criterion.need)))

    return Optimum(
        samples=samples,
        values=values,
        label=criterion.label,
        multiplier=mus[best],
        value=values[best, each],
        inside=inside,
        deeper=deeper,
        depth=depth,
        rivals=dips,
        sign=criterion.sign,
        polish=polish,
    )


def find_dips(values: Matrix) -> Mask:
    dips = np.zeros(values.shape, bool)
    dips[1:-1] = _is_dip(values[:-2], values[1:-1], values[2:])
    return dips


def _is_dip(before: Any, value: Any, after: Any) -> Mask:
    rise = np.maximum(before, after) - value
    return (
        (value <= np.minimum(before, after)) & (_PROMINENCE * abs(value) < rise) & (rise < np.inf)
    )


def zoom(
    found: Optimum, rows: Any, path: SolutionPath, criterion: Callable[[Matrix], Matrix]
) -> None:
    """Move each dip to the vertex of a parabola: through its neighbours, and then closer points."""
    mus, each = found.samples.multipliers[:, 0], np.arange(len(rows))
    around = found.values[np.clip([rows + 1, rows, rows - 1], 0, len(mus) - 1), each]
    moves = _is_dip(*around) & (rows > 0) & (rows < len(mus) - 1)
    if not moves.any():
        return
    stride = np.log(mus[0] / mus[1])
    shift = np.where(moves, stride * _vertex(*around), 0.0)
    if not path.smooth:
        five = found.values[np.clip(rows - np.arange(-2, 3)[:, None], 0, len(mus) - 1), each]
        five = np.where((five > 0).all(axis=0), np.log(five), five)
        usable = np.isfinite(five).all(axis=0) & (rows > 1) & (rows < len(mus) - 2)
        criterion = partial(_quartic, np.where(usable, five, 0.0), mus[rows], stride)
    for width in _ZOOMS:
        near = criterion(mus[rows] * np.exp(shift + width * np.array([[-1], [0], [1]])))
        shift = np.where(moves, np.clip(shift + width * _vertex(*near), -stride, stride), 0.0)
    found.multiplier = mus[rows] * np.exp(shift)
    found.value = np.where(moves & path.smooth, near[1], found.value)


def _quartic(values: Matrix, centre: Vector, stride: float, mu: Matrix) -> Any:
    """Through five samples about the centre, in place of points that would each take a solve."""
    coefficients = np.linalg.solve(np.vander(np.arange(-2.0, 3), increasing=True), values)
    return np.polynomial.polynomial.polyval(np.log(mu / centre) / stride, coefficients, False)


def _vertex(below: Vector, middle: Vector, above: Vector) -> Vector:
    """In units of their spacing; 0 unless the parabola opens upwards."""
    bend = below - 2 * middle + above
    return np.where((bend > 0) & (bend < np.inf), (below - above) / (2 * bend), 0.0)


def _corners(samples: Samples) -> tuple[Matrix, Matrix]:
    """ln(‖r‖·‖Lx‖), and its least value at a corner of the L-curve above each multiplier.

    Beyond a corner a smaller μ buys little misfit with much norm, so their product grows. The
    corner is the product's local minimum (Regińska).
    """
    products = np.log(samples.misfit) + np.log(samples.x_norm)
    products[np.isinf(products)] = np.nan
    falling = np.full((len(products) + 1, products.shape[1]), np.inf)
    falling[2:] = np.where(products[1:] < products[:-1], products[1:], np.inf)
    return products, np.minimum.accumulate(falling)[:-1]


def corner_above(samples: Samples, mu: Vector) -> tuple[Any, Vector]:
    """The row of the lowest corner above each μ, and its ln(‖r‖·‖Lx‖); infinite without one."""
    products = _corners(samples)[0]
    corner = np.zeros(products.shape, bool)
    corner[1:] = (products[1:] < products[:-1]) & (samples.multipliers[1:] > mu)
    products = np.where(corner, products, np.inf)
    return products.argmin(axis=0), products.min(axis=0)


def is_amplified(samples: Samples, mu: Vector, misfit: Vector, size: Vector, general: bool) -> Mask:
    """Whether these points lie so far beyond the L-curve's corner that x is mostly noise.

    A seminorm also grows as the signal's finer features come in, so it has more leeway.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.log(misfit) + np.log(size) - corner_above(samples, mu)[1]
    return growth > np.log(4.0 if general else 1.5)
