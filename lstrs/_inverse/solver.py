"""The choice of a method, and the way from right-hand sides to their result."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._core import checks
from .._core.blas import norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .._core.run import Method
from . import verdict
from .goal import Found, Goal, Unsuitable
from .methods.banded import Band, BandedPath, find_band
from .methods.bounded import BoundedFit, BoundedPath
from .methods.exact import JointPath, follow
from .methods.generalised_krylov import GeneralisedKrylovPath, KrylovFit, Preconditioning
from .methods.iterative import iterate
from .methods.krylov import by_krylov
from .methods.lstrs import by_lstrs
from .methods.svd import by_svd
from .methods.transform import Spectra, TransformPath
from .penalties.factor import factorise
from .penalties.standard_form import Posed, StandardForm
from .penalties.transform import Transform
from .problem import Column, InverseProblem, Resources, squared
from .rules.path import SolutionPath

METHODS = {"svd": by_svd, "krylov": by_krylov, "lstrs": by_lstrs}

_SVD_WORK, _SVD_ENTRIES = 1500**3, 3e7  # a second or two, and a few hundred megabytes
_KRONECKER_SIDE = 6000
_INSTANT = 400  # unknowns up to which an SVD takes no longer than looking for a band
_FEW_EDGES = 2000  # unknowns from which a transform is a good model although it ignores the edges


class Structure:
    """What has been found out about a problem, each part when it is first needed."""

    def __init__(self, problem: InverseProblem, asked: str, options: Resources) -> None:
        self.problem, self._asked, self.rng = problem, asked, checks.generator(options.seed)

    @cached_property
    def method(self) -> str:
        """The key in `METHODS` that serves if the problem is solved in standard form."""
        problem = self.problem
        if self._asked != "auto":
            return self._asked
        if problem.kronecker is not None and problem.L is None:
            sides = problem.kronecker.vertical.shape + problem.kronecker.horizontal.shape
            return "svd" if max(sides) <= _KRONECKER_SIDE else "krylov"
        ours = problem.kernel is not None and problem.monitor.remaining == math.inf
        return "svd" if (problem.explicit or ours) and self.small else "krylov"

    @property
    def small(self) -> bool:
        """Whether we may choose to decompose it."""
        (m, n), general = self.problem.A.shape, self.problem.L is not None
        work = max(m, n) * n * n if general else m * n * min(m, n)
        return self._asked == "auto" and work <= _SVD_WORK and m * n <= _SVD_ENTRIES

    @cached_property
    def spectra(self) -> Spectra | None:
        problem = self.problem
        if problem.kernel is None or math.isnan(problem.typical_weight) or self._asked == "lstrs":
            return None
        transform = Transform(problem, self.rng)
        return Spectra(transform, problem.A.shape[0]) if transform.usable else None

    @property
    def diagonal(self) -> Spectra | None:
        """The spectra of A and L, if one fast transform diagonalises both exactly."""
        exact = self._asked != "krylov" and self.spectra and self.spectra.transform.exact
        return self.spectra if exact else None

    @cached_property
    def preconditioner(self) -> Preconditioning | None:
        m, n = self.problem.A.shape
        if self.method != "krylov" or n <= _FEW_EDGES or not self.spectra:
            return None
        # Cosines suit the edges best, but only the FFT sees a kernel's true gains: take turns.
        fourier = Transform(self.problem, self.rng, fourier=True)
        return Preconditioning((self.spectra.transform, fourier), Spectra(fourier, m).filter)

    @cached_property
    def band(self) -> Band | None:
        problem = self.problem
        quick = problem.explicit and problem.A.shape[1] <= _INSTANT
        wanted = self._asked == "auto" and problem.L is not None and not quick
        return find_band(problem, self.rng) if wanted else None

    @cached_property
    def form(self) -> StandardForm | None:
        """The problem with L turned into the identity; None if L is not factored."""
        problem, rng = self.problem, self.rng
        if problem.L is None:
            return StandardForm(problem, None, rng)
        factor = factorise(problem.L, rng, insist=self.method != "krylov")
        return factor and StandardForm(problem, factor, rng)


class Regulariser(Method[Found, verdict.TikhonovEvidence]):
    """Meets one goal for one or more right-hand sides.

    Every method stops on its own estimate of the error in x, so a second attempt would only
    repeat the first.
    """

    def __init__(
        self,
        columns: list[Column],
        structures: list[Structure],
        goal: Goal,
        options: Resources,
        stopped: bool,
    ) -> None:
        self._columns, self._structures, self._goal = columns, structures, goal
        self._options, self._stopped = options, stopped
        self.suffix, problem = "/" + structures[0].method, columns[0].problem
        if problem.bounded:
            plain = not problem.box.lower.any() and np.isinf(problem.box.upper).all()
            self.suffix = "/nonnegative" if plain else "/bounded"

    def propose(self) -> Found:
        if self._stopped:  # at an earlier right-hand side
            raise Interrupted(Status.STOPPED)
        for column in self._columns:
            squared(norm(column.b))
        with self._options.monitor.reserve(verdict.products(self._columns)):
            return self._find()

    def salvage(self) -> Found:
        x = np.concatenate([column.nearest() for column in self._columns])
        return Found(x, math.inf, failure=Status.STALLED)

    def _find(self) -> Found:
        """Take the first that applies: bounds, transform, band, standard form, search space."""
        columns, goal, options = self._columns, self._goal, self._options
        pairs = list(zip(self._structures, columns, strict=True))
        if columns[0].problem.bounded:
            return iterate(BoundedPath([BoundedFit(c, options) for c in columns], options), goal)
        if all(s.diagonal for s, _ in pairs):
            self.suffix = "/svd"
            found = self._follow([TransformPath(s.diagonal, c) for s, c in pairs if s.diagonal])
            return found._replace(
                ambiguous=any(s.diagonal and s.diagonal.ambiguous for s, _ in pairs)
            )
        if all(s.band for s, _ in pairs):
            with suppress(Unsuitable):
                found = self._follow([BandedPath(s.band, c) for s, c in pairs if s.band])
                self.suffix = "/banded"
                return found
        preconditioned = all(s.preconditioner for s, _ in pairs)
        if not preconditioned and all(s.form for s, _ in pairs):
            return self._in_standard_form(Posed([s.form for s, _ in pairs if s.form], columns))
        fits = [KrylovFit(column, options, s.preconditioner) for s, column in pairs]
        return iterate(GeneralisedKrylovPath(fits, options, preconditioned), goal)

    def _follow(self, paths: list[SolutionPath]) -> Found:
        path = paths[0] if len(paths) == 1 else JointPath(paths)
        if path.point(path.scale).x_norm:
            return follow(path, self._goal)
        limit = self._goal.admits_limit(path.point(path.scale).misfit)
        return self._goal.without_gradient(path.solution(path.scale), limit)

    def _in_standard_form(self, posed: Posed) -> Found:
        """Call one of `METHODS`, unless the answer is the limit μ → ∞ or the same for every μ."""
        goal, found = self._goal, None
        limit = goal.admits_limit(norm(posed.data))
        if goal.kind == "radius":
            posed.radius = goal.value
        if not limit and posed.data.any() and not posed.vanishes:
            options, first = self._options, self._structures[0]
            unlimited = options.max_vectors is None and options.monitor.remaining == math.inf
            if first.small and unlimited:  # by then the entries would have cost no more
                posed.patience = posed.columns[0].problem.A.shape[1]
            try:
                found = METHODS[first.method](posed, goal, options)
            except Unsuitable:
                found, self.suffix = by_svd(posed, goal, options), "/svd"
        if found is None:
            found = goal.without_gradient(posed.solution(np.zeros(posed.A.shape[1])), limit)
        return found._replace(ambiguous=posed.ambiguous)
