"""What --plot draws. Matplotlib is slow to import, so that waits until a figure is wanted."""

from importlib import import_module
from typing import Any

from .._core.result import Result
from .._inverse import TikhonovResult
from .._study import Comparison, Diagnosis
from .problems import ChosenProblem


def _page(title: str, panels: int, size: tuple[float, float] = (5.5, 4.2)) -> tuple[Any, ...]:
    """The module lstrs.plot, a figure that needs no display, and its axes."""
    from matplotlib.figure import Figure

    figure = Figure((size[0] * panels, size[1]), layout="constrained")
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False, usetex=False)
    return import_module("lstrs.plot"), figure, *figure.subplots(1, panels, squeeze=False)[0]


def panels(pictures: dict[str, Any], title: str, shape: tuple[int, ...] | None = None) -> Any:
    plot, figure, ax = _page(title, 1, (3.6 * len(pictures) + 0.6, 4.5))
    plot.images(pictures, shape=shape, ax=ax)
    return figure


def comparison(table: Comparison, problem: ChosenProblem, title: str) -> Any:
    if problem.image_shape is not None:
        solved_rows = [row for row in table.rows if row.status.success] or table.rows
        best = min(solved_rows, key=lambda row: row.objective).method
        restored = {f"restored by {best}": table.results[best]}
        pictures = {"true": problem.truth, "blurred": problem.vector, **restored}
        return panels(pictures, title, problem.image_shape)
    return solved(table, title)


def solved(results: Result | Comparison, title: str) -> Any:
    plot, figure, left, right = _page(title, 2)
    plot.solution(results, ax=left)
    plot.convergence(results, ax=right)
    return figure


def regularised(result: TikhonovResult, title: str) -> Any:
    plot, figure, *axes = _page(title, 1 if result.curve is None else 3, (4.6, 4.2))
    parts = {"real part": result.x.real, "imaginary part": result.x.imag}
    plot.solution(parts if result.x.dtype.kind == "c" else result, ax=axes[0])
    for draw, ax in zip((plot.l_curve, plot.rule_curve), axes[1:], strict=False):
        draw(result, ax=ax)
    return figure


def diagnosis(found: Diagnosis, title: str) -> Any:
    plot, figure, ax = _page(title, 1, (6.5, 4.8))
    plot.secular(found, ax=ax)
    return figure
