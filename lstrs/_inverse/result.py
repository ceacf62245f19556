"""What `tikhonov` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.blas import Vector
from .._core.result import Result, Status


class RegularisationWarning(UserWarning):
    """The amount of regularisation is doubtful."""


@dataclass(frozen=True, eq=False)
class Curve:
    """The solutions for a range of multipliers, as far as the method has resolved them.

    Attributes
    ----------
    multipliers : ndarray
        Increasing and positive; the chosen one is among them unless it is 0 or infinite.
    misfits, norms : ndarray
        ‖W(Ax − b)‖ and ‖L(x − prior)‖ at each: the L-curve.
    values : ndarray or None
        The rule's criterion at each, and NaN where it is undefined; None without a rule. For
        "l_curve" it is the curvature, which is maximised. The others are positive and minimised.
    label : str
        What `values` holds, in words.
    corner : (float, float, float) or None
        The multiplier, misfit and norm that ``rule="l_curve"`` gives. None if the curve has no
        corner, or if the method would need more solves to find it.
    misfit_label, norm_label : str
        The formulas of `misfits` and `norms`, without what the problem lacks.
    joint : bool
        Whether the norms are taken over several right-hand sides together.
    """

    multipliers: Vector
    misfits: Vector
    norms: Vector
    values: Vector | None = None
    label: str = ""
    corner: tuple[float, float, float] | None = None
    misfit_label: str = "‖W(Ax − b)‖"
    norm_label: str = "‖L(x − prior)‖"
    joint: bool = False


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TikhonovResult(Result):
    """A `Result` with what is needed to judge the amount of regularisation.

    `objective` is misfit² + μ·x_norm², where `misfit` is ‖W(Ax − b)‖ and `x_norm` is
    ‖L(x − prior)‖. `kkt` is the norm of the objective's gradient (under bounds, of its feasible
    part), relative to that at the prior.

    Attributes
    ----------
    damping : float
        √μ, which is Hansen's λ and SciPy's ``damp``.
    rule : str
        What fixed μ: a rule's name, "radius", "noise_norm" or "multiplier".
    curve : Curve or None
        The L-curve and the rule's criterion. None if the method met only one multiplier.
    warnings : tuple of str
        The doubts that were issued as `RegularisationWarning`.
    columns : tuple of TikhonovResult
        With several right-hand sides, the result for each. Then `x` has a column for each;
        `multiplier`, `damping`, `objective`, `misfit` and `x_norm` are arrays; `kkt` and `status`
        are the worst; and the curves are in `columns` alone.
    degrees_of_freedom : float or None
        How many independent numbers the data have determined: tr F, where Ax = Fb. This and the
        next three need ``uncertainty=True``, and have an entry or a column for each column of b.
    noise_level : float or None
        The standard deviation of the weighted data, estimated from the misfit.
    standard_errors : ndarray or None
        Of each entry of x, with an allowance for the bias of regularisation. For a complex x,
        its real and imaginary parts are those of the two parts of x.
    noise_errors : ndarray or None
        How far the noise alone moves each entry of x. These leave the bias out.
    """

    rule: str
    curve: Curve | None = None
    warnings: tuple[str, ...] = ()
    columns: tuple["TikhonovResult", ...] = ()
    degrees_of_freedom: float | None = None
    noise_level: float | None = None
    standard_errors: Vector | None = None
    noise_errors: Vector | None = None

    @property
    def damping(self) -> float:
        """The square root of the multiplier."""
        return self.multiplier**0.5

    def _figures(self) -> dict[str, float | None]:
        figures = list(super()._figures().items())
        noise = [("freedom", self.degrees_of_freedom), ("noise_level", self.noise_level)]
        return dict([*figures[:4], ("damping", self.damping), *noise, *figures[4:]])

    def __repr__(self) -> str:
        if self.columns:
            return "\n".join(f"column {j}, {part}" for j, part in enumerate(self.columns))
        doubts = [f"  warning: {doubt}" for doubt in self.warnings]
        return "\n".join([super().__repr__(), f"  {'rule':<12}{self.rule}", *doubts])


def side_by_side(parts: list[TikhonovResult]) -> TikhonovResult:
    """One result from those of several right-hand sides."""
    names = ("multiplier", "objective", "misfit", "x_norm")
    figures: dict[str, Any] = {k: np.array([getattr(part, k) for part in parts]) for k in names}
    worst = min(parts, key=lambda part: (part.success, part.status is not Status.INTERIOR))
    return TikhonovResult(
        x=np.column_stack([part.x for part in parts]),
        **figures,
        kkt=float(np.max([part.kkt for part in parts])),
        status=worst.status,
        certified=all(part.certified for part in parts),
        method=worst.method,
        iterations=sum(part.iterations for part in parts),
        products=sum(part.products for part in parts),
        history=tuple(row for part in parts for row in part.history),
        rule=worst.rule,
        warnings=tuple(f"column {j}: {w}" for j, part in enumerate(parts) for w in part.warnings),
        columns=tuple(parts),
    )
