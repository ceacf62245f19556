"""What --plot draws. Matplotlib is slow to import, so that waits until a figure is wanted."""

from importlib import import_module
from typing import Any

from .._core.result import Result
from .._inverse import TikhonovResult
from .._study import Comparison, Diagnosis
from .points import of_data
from .problems import ChosenProblem


def _page(
    title: str, panels: int, size: tuple[float, float] = (5.5, 4.2), rows: int = 1
) -> tuple[Any, ...]:
    """The module lstrs.plot, a figure that needs no display, and its axes: `panels` in each row."""
    from matplotlib.figure import Figure

    figure = Figure((size[0] * panels, size[1] * rows), layout="constrained")
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False, usetex=False)
    return import_module("lstrs.plot"), figure, *figure.subplots(rows, panels, squeeze=False).flat


def panels(pictures: dict[str, Any], title: str, shape: tuple[int, ...] | None = None) -> Any:
    from ..plot._images import Mosaic, unstacked

    width, height = Mosaic(unstacked(pictures, shape)).inches
    plot, figure, ax = _page(title, 1, (width, height + 0.3))
    plot.images(pictures, shape=shape, ax=ax)
    return figure


def comparison(table: Comparison, problem: ChosenProblem, title: str) -> Any:
    solved_rows = [row for row in table.rows if row.status.success] or table.rows
    best = min(solved_rows, key=lambda row: row.objective).method
    if problem.image_shape is not None:
        restored = {f"restored by {best}": table.results[best]}
        pictures = {"true": problem.truth, "blurred": problem.vector, **restored}
        return panels(pictures, title, problem.image_shape)
    if len(table.rows) == 1:
        return solved(table, title)
    plot, figure, left, middle, right = _page(title, 3, (4.6, 4.2))
    plot.solution(table, ax=left)
    # Good solutions coincide to the eye, so their differences get a scale of their own.
    gaps = {name: result.x - table.results[best].x for name, result in table.results.items()}
    plot.solution(gaps, ax=middle).set_ylabel(f"x less that of {best}")
    middle.get_legend().remove()
    plot.convergence(table, ax=right)
    return figure


def solved(results: Result | Comparison, title: str) -> Any:
    plot, figure, left, right = _page(title, 2)
    plot.solution(results, ax=left)
    plot.convergence(results, ax=right)
    return figure


def regularised(
    result: Result, title: str, A: Any, b: Any, points: Any = None, **known: Any
) -> Any:
    """x and the fit; below them the L-curves and the rule's curves, if there are any."""
    curved = {}
    if isinstance(result, TikhonovResult):
        parts = result.columns if result.curve is None else (result,)
        curved = {f"column {j}": part for j, part in enumerate(parts) if part.curve is not None}
    plot, figure, left, right, *lower = _page(title, 2, rows=1 + bool(curved))
    plot.solution(result, t=points, ax=left)
    plot.fit(result, A, b, t=of_data(A, points), ax=right, **known)
    for draw, ax in zip((plot.l_curve, plot.rule_curve), lower, strict=False):
        draw(curved, ax=ax)
    return figure


def diagnosis(found: Diagnosis, title: str) -> Any:
    plot, figure, ax = _page(title, 1, (6.5, 4.8))
    plot.secular(found, ax=ax)
    return figure
