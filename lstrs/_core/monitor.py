"""One run's limits, history, log and callback."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from . import checks
from .result import Iteration, Status

Callback = Callable[[Iteration], object]

GROSS_MISMATCH = 1e-4
"""More error in a transpose than products in single precision can explain."""

NO_CHANGE = nullcontext()
"""For a context with nothing to do, at a fraction of the cost of a generator's."""


class Interrupted(Exception):
    """Unwinds a solver to where it can return its best point. It never reaches the user."""

    def __init__(self, status: Status) -> None:
        super().__init__(status.message)
        self.status = status


class Monitor:
    """Checks the options that all solvers share, and says when a run must end.

    The operator calls `spend` before each product; a solver calls `check_limits` before each
    iteration and `record` after it. All three may raise `Interrupted`, which the run catches.
    `mismatch` is the relative error that the transposed products have shown so far.
    """

    def __init__(
        self,
        *,
        rtol: float = 1e-8,
        atol: float = 0.0,
        max_products: int | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        callback: Callback | None = None,
        verbose: int = 0,
    ) -> None:
        self.rtol = checks.number(rtol, "rtol", at_least=0, below=1)
        self.atol = checks.number(atol, "atol", at_least=0)
        self.max_products = self.max_iterations = self.deadline = math.inf
        if max_products is not None:
            self.max_products = checks.count(max_products, "max_products")
        if max_iterations is not None:
            self.max_iterations = checks.count(max_iterations, "max_iterations")
        if time_limit is not None:
            seconds = checks.number(time_limit, "time_limit", at_least=0, infinite=True)
            self.deadline = time.monotonic() + seconds
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one Iteration, got {callback!r}")
        self.callback = callback
        self.verbose = verbose if isinstance(verbose, bool) else checks.count(verbose, "verbose", 0)
        self.products, self.mismatch = 0, 0.0
        self.history: list[Iteration] = []
        self._accounted = 0, 0

    @property
    def watched(self) -> bool:
        """Whether anyone sees the iterations as they happen."""
        return bool(self.callback or self.verbose)

    @property
    def remaining(self) -> float:
        """Products left in the budget."""
        return self.max_products - self.products

    def spend(self, count: int = 1) -> None:
        """Count so many products, or interrupt the run if they are not left."""
        if self.products + count > self.max_products:
            raise Interrupted(Status.PRODUCT_LIMIT)
        self.products += count

    def reserve(self, products: int) -> AbstractContextManager[None]:
        """Hold back part of the budget for what must follow."""
        return self._reserved(products) if products else NO_CHANGE

    @contextmanager
    def _reserved(self, products: int) -> Iterator[None]:
        self.max_products -= products
        try:
            yield
        finally:
            self.max_products += products

    def account(self) -> tuple[int, tuple[Iteration, ...]]:
        """The products and the history since the last call, for one result."""
        (products, rows), self._accounted = self._accounted, (self.products, len(self.history))
        return self.products - products, tuple(self.history[rows:])

    def cap_iterations(self, default: int) -> None:
        """Bound the run if the user has not."""
        if self.max_iterations == math.inf:
            self.max_iterations = default

    def record(
        self,
        multiplier: float,
        x_norm: float,
        kkt: float = math.nan,
        objective: float = math.nan,
        alpha: float = math.nan,
    ) -> None:
        """Log an iteration. The callback stops the run by returning true or by StopIteration."""
        fields = len(self.history) + 1, self.products, multiplier, x_norm, kkt, objective, alpha
        row = tuple.__new__(Iteration, fields)  # a third of the constructor's time
        self.history.append(row)
        if self.verbose:
            print(row)
        if self.callback is not None:
            try:
                stop = self.callback(row)
            except StopIteration:
                stop = True
            if stop:
                raise Interrupted(Status.STOPPED)

    def check_limits(self) -> None:
        """Interrupt the run if it may not begin another iteration."""
        if len(self.history) >= self.max_iterations:
            raise Interrupted(Status.ITERATION_LIMIT)
        if self.mismatch or self.deadline < math.inf:
            self.check_time()

    def check_time(self) -> None:
        """The same for an inner loop, whose steps do not count as iterations."""
        if self.mismatch > GROSS_MISMATCH:
            raise Interrupted(Status.WRONG_ADJOINT)
        if self.deadline < math.inf and time.monotonic() >= self.deadline:
            raise Interrupted(Status.TIME_LIMIT)

    def log(self, message: object, level: int = 1) -> None:
        """Print at `verbose` >= level: 1 for iterations and the result, 2 for inner steps."""
        if self.verbose >= level:
            print(message)
