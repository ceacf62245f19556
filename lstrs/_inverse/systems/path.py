"""The path of solutions x(μ): all that a rule, a radius or a noise norm needs to know.

Below, r = b − Ax is the residual, and F is the influence matrix, for which Ax = Fb. Under bounds,
F is that of the unknowns that are free.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Any

import numpy as np

from ..._core.blas import Matrix, Vector

STRIDE = math.sqrt(10)
"""Between the multipliers of a path whose points are dear, and to either end of a secant."""

_LOWEST, _HIGHEST = 1e-24, 1e2  # the multipliers worth a look, over the largest σ²
_PER_DECADE = 8


class Need(Flag):
    """The figures that are wanted besides the norms."""

    NORMS = 0
    TRACES = auto()
    TANGENT = auto()
    SECANT = auto()


@dataclass
class Samples:
    """Figures with a row for each multiplier, the largest first, and a column for each b.

    A figure that all columns share may have one column. One that was not needed is None.
    """

    multipliers: Matrix
    misfit: Matrix  # ‖r‖
    x_norm: Matrix  # ‖Lx‖
    spare: Any = None  # tr(I − F)
    squares: Any = None  # tr F²
    null: Any = None  # the directions that are fitted without penalty
    idle: Any = 0  # data that say nothing of the noise, and are left out of `spare`
    decay: Any = None  # −d ln‖Lx‖ / d ln μ
    drift: Any = None  # ‖d Lx / d ln μ‖
    change: Any = None  # in x, from μ/STRIDE to μ·STRIDE
    response: Any = None  # the same in Ax
    beyond: Any = 0.0, 0.0  # those two from the first row to μ = ∞, if they are not small

    @staticmethod
    def stacked(parts: list["Samples"]) -> "Samples":
        """The rows of all these."""
        if len(parts) == 1:
            return parts[0]
        names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        rows: Any = {name: np.vstack([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], **rows)

    def at(self, values: Matrix, mu: Vector) -> Vector:
        """A figure at each column's own μ, by linear interpolation in ln μ."""
        t = -np.log(self.multipliers[:, 0])
        with np.errstate(divide="ignore"):
            place = np.interp(-np.log(mu), t, np.arange(len(t)))
        row, values = place.astype(int), np.broadcast_to(values, (len(t), len(mu)))
        above, below = (values[i, np.arange(len(mu))] for i in (row, np.ceil(place).astype(int)))
        with np.errstate(invalid="ignore"):
            return np.where(place == row, above, above + (place - row) * (below - above))


class SolutionPath:
    """For `count` right-hand sides of `rows` data, in `channels` interleaved series.

    `scale` is ‖A‖²/‖L‖² roughly, or the square of the largest singular value in standard form.
    """

    count: int
    rows: int
    channels: int
    general: bool  # whether there is an L
    scale: float

    span = 1e-34, 1e300
    """Where a target's μ is sought, over `scale`. Beyond that it counts as 0 or ∞."""

    tolerance, first_step = 1e-14, math.log(10)
    """Of that search, in ln μ."""

    smooth = True
    """Whether an optimum is worth locating by samples between two `multipliers`."""

    free_traces = True
    """Whether the traces take no products."""

    ignored: Any = 0
    """How many data of each right-hand side are all but switched off, or spent on a baseline."""

    grows = False
    """Whether `widen` can add multipliers."""

    fixed: Vector | None = None
    """The multipliers, if the method has met the goal by a search of its own."""

    # A path for a given multiplier needs only `solutions`, and a detached one only the first two.

    def multipliers(self) -> Vector:
        """Those on which a rule decides for now: decreasing, and evenly spaced in ln μ."""
        raise NotImplementedError

    def sample(self, mu: Matrix, need: Need = Need.NORMS) -> Samples:
        """`mu` has one column for all right-hand sides, or one for each."""
        raise NotImplementedError

    def solutions(self, mu: Vector) -> Matrix:
        """x − prior, to the tolerance."""
        raise NotImplementedError

    def residuals(self, mu: Vector) -> Matrix:
        """These and `estimates` need only be good enough for a rule."""
        raise NotImplementedError

    def estimates(self, mu: Vector) -> Matrix:
        return self.solutions(mu)

    @property
    def data(self) -> Any:
        """How many of the `rows` count."""
        return self.rows - self.ignored

    def survey(self, mu: Matrix, need: Need) -> Samples:
        """Samples whose traces leave out the data that do not count."""
        samples = self.sample(mu, need)
        if samples.spare is not None:
            samples.spare = np.maximum(samples.spare - self.ignored, 0.0)
        return samples

    def norms(self, mu: Vector) -> tuple[Vector, Vector]:
        """‖r‖ and ‖Lx‖ for a target's search, as far as they are known before the next `refine`."""
        samples = self.sample(mu[None])
        return samples.misfit[0], samples.x_norm[0]

    def curve(self, mu: Vector) -> Samples | None:
        """The L-curve as far as it is known without products, once μ is fixed by no rule."""
        return self.sample(self.multipliers()[:, None])

    def detached(self) -> "Callable[[], SolutionPath] | None":
        """A way to the whole path later, which reads none of the user's arrays."""
        return None

    def slopes(self) -> Vector | None:
        """‖Aᵀb‖, if the method has it."""
        return None

    # An iterative path learns as it goes. Each of these says whether it has changed.

    def widen(self, downwards: bool) -> bool:
        """Add to `multipliers`."""
        return False

    def resolve_traces(self, mu: float) -> bool:
        """Make the traces hold down to μ."""
        return False

    def refine(self, mu: Vector) -> bool:
        """Take some steps towards the solution at μ."""
        return False

    def is_long(self) -> bool:
        """Whether it has taken so many steps that a target may be given up."""
        return False

    def salvage(self) -> tuple[Vector, Matrix] | None:
        """The latest multipliers and solutions of a run that was cut short."""
        return None


def lattice(scale: float, bottom: float = math.inf) -> Vector:
    """From above `scale` to far below it, or below `bottom` if that is less."""
    decades = math.log10(_HIGHEST / _LOWEST * max(scale / bottom, 1.0))
    steps = np.arange(round(_PER_DECADE * min(decades, 100)) + 1)
    return scale * _HIGHEST * 10.0 ** (-steps / _PER_DECADE)


def distinct(mu: Vector) -> Iterator[tuple[float, Any]]:
    """Each multiplier, with the columns that have it."""
    if (mu == mu[0]).all():
        yield float(mu[0]), slice(None)
        return
    order = np.argsort(-mu, kind="stable")
    for columns in np.split(order, np.flatnonzero(mu[order][1:] != mu[order][:-1]) + 1):
        yield float(mu[columns[0]]), columns


class JointPath(SolutionPath):
    """The right-hand sides of some paths at one multiplier, as one long problem."""

    def __init__(self, paths: Sequence[SolutionPath]) -> None:
        self.paths, first = paths, paths[0]
        self.count, self.rows = 1, sum(path.count * path.rows for path in paths)
        self.channels, self.general = first.channels, first.general
        self.smooth, self.free_traces, self.span = first.smooth, first.free_traces, first.span
        self.grows = first.grows
        self._follow()

    def _follow(self) -> None:
        first = self.paths[0]
        self.scale, self.tolerance, self.first_step = first.scale, first.tolerance, first.first_step

    def multipliers(self) -> Vector:
        return self.paths[0].multipliers()

    def sample(self, mu: Matrix, need: Need = Need.NORMS) -> Samples:
        return _together([path.sample(mu, need) for path in self.paths])

    def curve(self, mu: Vector) -> Samples | None:
        parts = [path.curve(np.repeat(mu, path.count)) for path in self.paths]
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        if all(np.array_equal(part.multipliers, known[0].multipliers) for part in known):
            return _together(known)
        mus = known[0].multipliers
        misfit, size = np.array([self.norms(row) for row in mus]).swapaxes(0, 1)
        return Samples(mus, misfit, size)

    def norms(self, mu: Vector) -> tuple[Vector, Vector]:
        parts = np.hstack([path.norms(np.repeat(mu, path.count)) for path in self.paths])
        misfit, size = np.hypot.reduce(parts, axis=1, keepdims=True)
        return misfit, size

    def solutions(self, mu: Vector) -> Matrix:
        return stacked([path.solutions(np.repeat(mu, path.count)) for path in self.paths])

    def estimates(self, mu: Vector) -> Matrix:
        return stacked([path.estimates(np.repeat(mu, path.count)) for path in self.paths])

    def residuals(self, mu: Vector) -> Matrix:
        return stacked([path.residuals(np.repeat(mu, path.count)) for path in self.paths])

    def detached(self) -> Callable[[], SolutionPath] | None:
        ways = [path.detached() for path in self.paths]
        if not all(ways):
            return None
        return lambda: JointPath([way() for way in ways if way])

    def widen(self, downwards: bool) -> bool:
        return self.paths[0].widen(downwards)

    def resolve_traces(self, mu: float) -> bool:
        return sum(path.resolve_traces(mu) for path in self.paths) > 0

    def refine(self, mu: Vector) -> bool:
        changed = sum(path.refine(np.repeat(mu, path.count)) for path in self.paths)
        self._follow()
        return changed > 0

    def is_long(self) -> bool:
        return self.paths[0].is_long()

    def salvage(self) -> tuple[Vector, Matrix] | None:
        parts = [part for path in self.paths if (part := path.salvage())]
        if len(parts) < len(self.paths):
            return None
        return parts[0][0][:1], stacked([X for _, X in parts])


def stacked(blocks: list[Matrix]) -> Matrix:
    """All their columns in one."""
    return np.concatenate([block.ravel("F") for block in blocks])[:, None]


def _together(parts: list[Samples]) -> Samples:
    def side_by_side(name: str) -> Matrix:
        return np.hstack([np.broadcast_to(getattr(p, name), p.misfit.shape) for p in parts])

    def length(name: str) -> Matrix:
        return np.hypot.reduce(side_by_side(name), axis=1, keepdims=True)

    whole, first = Samples(parts[0].multipliers, length("misfit"), length("x_norm")), parts[0]
    if first.spare is not None:
        for name in "spare", "squares", "null", "idle":
            setattr(whole, name, side_by_side(name).sum(axis=1, keepdims=True))
    if first.decay is not None:
        with np.errstate(invalid="ignore"):
            shares = (side_by_side("x_norm") / whole.x_norm) ** 2
        whole.decay = np.nansum(shares * side_by_side("decay"), axis=1, keepdims=True)
        whole.drift = length("drift")
    if first.change is not None:
        whole.change, whole.response = length("change"), length("response")
        tails = [
            np.broadcast_to(np.reshape(p.beyond, (2, -1)), (2, p.misfit.shape[1])) for p in parts
        ]
        whole.beyond = np.hypot.reduce(np.hstack(tails), axis=1)
    return whole
