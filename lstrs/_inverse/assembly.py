"""From the answers of a call's runs to its result. A column's own is made when it is first read."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core.blas import Vector
from .._core.result import Status
from .errors.bars import ErrorBars
from .goal import Task
from .report import Answer, Surroundings
from .result import Deferred, TikhonovResult

Lowering = Callable[[Any], Any]
"""From real unknowns to the user's."""


def assemble(answers: list[Answer], task: Task, lower: Lowering) -> TikhonovResult:
    places = np.concatenate([answer.columns for answer in answers])
    if len(places) == 1:
        return _column(answers[0], 0, answers[0].X[0][:, 0], task, lower)
    order = np.argsort(places) if (np.diff(places) < 0).any() else slice(None)

    def gathered(parts: Any) -> Any:
        return np.concatenate(list(parts), axis=-1)[..., order]

    def columns() -> tuple[TikhonovResult, ...]:
        parts = [
            _column(answer, j, x, task, lower)
            for answer in answers
            for j, x in enumerate(x for X in answer.X for x in X.T)
        ]
        return tuple(parts[j] for j in np.argsort(places))

    mu = gathered(answer.multiplier for answer in answers)
    misfit = gathered(answer.misfit for answer in answers)
    size = gathered(answer.x_norm for answer in answers)
    objective = _objective(mu, misfit, size)
    if answers[0].each:
        mu, size = map(gathered, zip(*(a.each for a in answers if a.each), strict=True))
    baseline = None if answers[0].baseline is None else gathered(a.baseline for a in answers)
    outcomes = {(status, answer.method) for answer in answers for status in set(answer.statuses)}
    status, method = min(outcomes, key=_merit)
    bars = [answer.errors for answer in answers if answer.errors]
    errors = ErrorBars(*map(gathered, zip(*bars, strict=True))) if bars else None
    found = [one for answer in answers for one in answer.findings] or [{}]
    history = tuple(row for answer in answers for row in answer.history)
    return TikhonovResult(
        x=lower(gathered(X for answer in answers for X in answer.X)),
        multiplier=mu,
        objective=objective,
        misfit=misfit,
        x_norm=size,
        kkt=float(gathered(answer.kkt for answer in answers).max()),
        status=status,
        certified=status.success,
        method=method,
        iterations=len(history),
        products=sum(answer.products for answer in answers),
        history=history,
        rule=task.goal.kind,
        noise=task.noise,
        curve=_later(answers[0].curve, 0) if task.joint else None,
        warnings=_warnings(answers, task.joint),
        **{name: gathered(np.array(f[name])[..., None] for f in found) for name in found[0]},
        columns=_later(columns),
        **_surrounding(answers[0].surroundings, baseline, lower),
        **_errors(errors, lower),
    )


def _merit(outcome: tuple[Status, str]) -> tuple[Any, ...]:
    status = outcome[0]
    return status.success, status is not Status.INTERIOR, outcome


def _warnings(answers: list[Answer], joint: bool) -> tuple[str, ...]:
    """Those about a joint multiplier, and then each column's."""
    named = []
    for answer in answers:
        for j, texts in () if joint else answer.warnings.items():
            named += [(answer.columns[j], text) for text in texts]
        named += [(answer.columns[j], text) for j, text in answer.error_warnings.items()]
    named.sort(key=lambda pair: pair[0])
    shared = answers[0].warnings.get(0, []) if joint else []
    return (*shared, *(f"column {j}: {text}" for j, text in named))


def _column(answer: Answer, j: int, x: Vector, task: Task, lower: Lowering) -> TikhonovResult:
    """The columns of a block share its products, and the first has its history."""
    count, history = len(answer.columns), () if j else answer.history
    mu, misfit, size = float(answer.multiplier[j]), float(answer.misfit[j]), float(answer.x_norm[j])
    each: Any = [part[:, j] for part in answer.each] if answer.each else (mu, size)
    warnings = [] if task.joint else answer.warnings.get(j, [])
    if j in answer.error_warnings:
        warnings = [*warnings, answer.error_warnings[j]]
    errors = answer.errors and ErrorBars(*(part[..., j] for part in answer.errors))
    return TikhonovResult(
        x=lower(np.ascontiguousarray(x)),
        multiplier=each[0],
        objective=float(_objective(mu, misfit, size)),
        misfit=misfit,
        x_norm=each[1],
        kkt=float(answer.kkt[j]),
        status=answer.statuses[j],
        certified=answer.statuses[j].success,
        method=answer.method,
        iterations=len(history),
        products=answer.products // count + (j < answer.products % count),
        history=history,
        rule=task.goal.kind,
        noise=task.noise,
        curve=_later(answer.curve, 0 if task.joint else j),
        warnings=tuple(warnings),
        **_surrounding(
            answer.surroundings, None if answer.baseline is None else answer.baseline[:, j], lower
        ),
        **(answer.findings[j] if answer.findings else {}),
        **_errors(errors, lower),
    )


def _surrounding(surroundings: Surroundings, coefficients: Any, lower: Lowering) -> dict[str, Any]:
    if coefficients is None:
        return {"bounds": surroundings.bounds}
    fitted = surroundings.extra @ coefficients
    return {"bounds": surroundings.bounds, "baseline": lower(coefficients), "baseline_fit": fitted}


def _later(compute: Callable[..., Any], *arguments: Any) -> Any:
    return Deferred(partial(compute, *arguments))


def _objective(mu: Any, misfit: Any, size: Any) -> Any:
    with np.errstate(over="ignore"):
        return misfit * misfit + np.where(mu < math.inf, mu, 0.0) * size * size


def _errors(errors: ErrorBars | None, lower: Lowering) -> dict[str, Any]:
    if errors is None:
        return {}
    freedom, level = (part if part.ndim else float(part) for part in errors[:2])
    return {
        "degrees_of_freedom": freedom,
        "noise_level": level,
        "standard_errors": lower(errors.standard),
        "noise_errors": lower(errors.noise),
        "baseline_errors": lower(errors.baseline) if errors.baseline.size else None,
        "draws": lower(errors.draws) if errors.draws.size else None,
    }
