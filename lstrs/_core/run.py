"""The run: the one place that verifies, certifies, retries, salvages and grants success.

A `Method` works on its own estimates, and proposes a candidate with the status that it claims.
Its `Problem` measures the candidate with true products. Success needs all of these:

1. the residual is within the tolerance, or at the level of its own rounding error;
2. x is no worse than the point that the method started from;
3. the transposed products matched the forward ones;
4. the test of global optimality, where one is called for, did not refute x.

Any step of a method or a problem may be a generator that asks its caller for products, which is
how reverse communication works. The others return at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from types import GeneratorType
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from .blas import ROUNDING
from .monitor import GROSS_MISMATCH, Interrupted, Monitor
from .result import Result, Status

_ATTEMPTS = 6
_SUSPECT_MISMATCH = 1e-6  # beyond single precision, and so the likely cause of a stall
EARLY_STOPS = Status.STEIHAUG_TOINT, Status.FRACTION_REACHED  # these promise no residual


class Claim(Protocol):
    @property
    def status(self) -> Status: ...


@dataclass(kw_only=True)
class Evidence:
    """What true products say of a candidate. The first three are in one unit.

    `leeway` is the further residual that a loose tolerance of the user's allows, though not for a
    certified answer. `fault` is a finding that no further attempt could change.
    """

    residual: float
    allowed: float
    leeway: float = 0.0
    uphill: bool = False
    fault: Status | None = None


C = TypeVar("C", bound=Claim)
E = TypeVar("E", bound=Evidence)
R = TypeVar("R", bound=Result)
T = TypeVar("T")
Work: TypeAlias = T | Generator[Any, Any, T]


class Problem(ABC, Generic[C, E, R]):
    monitor: Monitor

    @abstractmethod
    def verify(self, candidate: C) -> Work[E]: ...

    def is_global(self, evidence: E) -> bool | None:
        """Whether a stationary point is a global minimiser, as here; None if that is untested."""
        return True

    @abstractmethod
    def result(self, evidence: E, status: Status, **record: Any) -> R:
        """The result, given the fields that all problems share."""


class Method(ABC, Generic[C, E]):
    reserve = 0
    """The products that `salvage` needs, whatever the attempts have spent."""

    suffix = ""
    """Added to the solver's name in the result, if the method has changed its course."""

    @abstractmethod
    def propose(self) -> Work[C]:
        """Iterate to a candidate, or raise `Interrupted`."""

    def retry(self, evidence: E, status: Status) -> bool:
        """Prepare to do better after this verdict, and say whether that is worth a try."""
        return False

    @abstractmethod
    def salvage(self) -> Work[C]:
        """The best feasible point that the remaining products can form."""


def run(name: str, problem: Problem[C, E, R], method: Method[C, E]) -> R:
    """Conduct a run that takes its own products."""
    try:
        next(conduct(name, problem, method))
    except StopIteration as finished:
        return finished.value
    raise AssertionError("only `conduct` can serve a method that asks for products")


def conduct(name: str, problem: Problem[C, E, R], method: Method[C, E]) -> Generator[Any, Any, R]:
    monitor = problem.monitor
    try:
        with monitor.reserve(method.reserve):
            evidence, status, certified = yield from _attempts(problem, method)
    except Interrupted as stop:
        candidate = yield from _done(method.salvage())
        evidence = yield from _done(problem.verify(candidate))
        status, certified = stop.status, False
    if monitor.mismatch > _mismatch_allowed(status, monitor.rtol):
        status, certified = Status.WRONG_ADJOINT, False
    products, history = monitor.account()
    record = {
        "certified": certified,
        "method": name + method.suffix,
        "products": products,
        "history": history,
    }
    result = problem.result(evidence, status, iterations=len(history), **record)
    monitor.log(result)
    return result


def _attempts(
    problem: Problem[C, E, R], method: Method[C, E]
) -> Generator[Any, Any, tuple[E, Status, bool]]:
    left = _ATTEMPTS
    while True:
        candidate, left = (yield from _done(method.propose())), left - 1
        evidence = yield from _done(problem.verify(candidate))
        status, certified = _judge(problem, candidate.status, evidence)
        if status.success or evidence.fault or not (left and method.retry(evidence, status)):
            if evidence.uphill and not evidence.fault:
                raise Interrupted(status)
            return evidence, status, certified
        del candidate, evidence  # the next attempt may need their memory


def _judge(problem: Problem[C, E, R], claim: Status, evidence: E) -> tuple[Status, bool]:
    """The status that the evidence bears out, and whether x is certified."""
    if evidence.fault or not claim.success:
        return evidence.fault or claim, False
    if evidence.uphill:
        return Status.STALLED, False
    if claim in EARLY_STOPS:
        return claim, False
    if not evidence.residual <= evidence.allowed + evidence.leeway:
        return Status.STALLED, False
    is_global = problem.is_global(evidence)
    if is_global is False:
        return Status.UNCERTIFIED, False
    return claim, bool(is_global) and evidence.residual <= evidence.allowed


def _mismatch_allowed(status: Status, rtol: float) -> float:
    """An error in the transpose is an error of the same size in the residual that was measured."""
    if status.success:
        return min(10 * max(rtol, ROUNDING), GROSS_MISMATCH)
    return _SUSPECT_MISMATCH if status is Status.STALLED else GROSS_MISMATCH


def _done(work: Any) -> Generator[Any, Any, Any]:
    return (yield from work) if isinstance(work, GeneratorType) else work
