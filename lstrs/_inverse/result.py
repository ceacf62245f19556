"""What `tikhonov` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._core.blas import Mask, Matrix, Vector
from .._core.result import Result
from .goal import RULE_NAMES

_SHOWN = 10  # columns in a printed result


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


class Deferred(NamedTuple):
    """The value of a field that few users read, and the way to it."""

    compute: Callable[[], Any]


class _OnFirstRead:
    """A field that may be given as `Deferred`."""

    def __init__(self, default: Any) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type | None = None) -> Any:
        value = self._default if result is None else vars(result).get(self._name, self._default)
        if isinstance(value, Deferred):
            value = vars(result)[self._name] = value.compute()
        return value

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)[self._name] = value


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TikhonovResult(Result):
    """A `Result` with what is needed to judge the amount of regularisation.

    `objective` is misfit² + μ·x_norm², where `misfit` is ‖W(Ax − b)‖ and `x_norm` is
    ‖L(x − prior)‖. `kkt` is the norm of the objective's gradient (under bounds, of its feasible
    part), relative to that at the prior. `success` and `certified` say that x is the solution for
    its μ. Neither says that a rule has chosen μ well: see `warnings` for that.

    With `penalties`, `multiplier`, `damping` and `x_norm` have a row for each, and there is no
    `curve`.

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
    noise : str
        The model of the noise. Under "poisson", `misfit` is the root of the deviance. Under
        "correlated" it is the norm of the whitened residual, and under "outliers" that of the
        data that were kept.
    correlation : float or None
        Of the noise in neighbouring data, under ``noise="correlated"``.
    outliers : ndarray of bool or None
        Which entries of b were left out, under ``noise="outliers"``.
    baseline, baseline_errors : ndarray or None
        The coefficients of the columns of `baseline`, and their standard errors.
    baseline_fit : ndarray or None
        What the baseline adds to Ax.
    draws : ndarray or None
        Plausible solutions as columns, (n, draws); for k right-hand sides, (n, draws, k).
    nfev, njev : int or None
        The calls of a nonlinear model, with those for differences; and its Jacobians.
    bounds : (lower, upper) or None
        Those of x, to which the plots cut their bands.
    """

    rule: str
    curve: Curve | None = _OnFirstRead(None)  # type: ignore[assignment]
    warnings: tuple[str, ...] = ()
    columns: tuple[TikhonovResult, ...] = _OnFirstRead(())  # type: ignore[assignment]
    degrees_of_freedom: float | None = None
    noise_level: float | None = None
    standard_errors: Vector | None = None
    noise_errors: Vector | None = None
    noise: str = "white"
    correlation: float | None = None
    outliers: Mask | None = None
    baseline: Vector | None = None
    baseline_errors: Vector | None = None
    baseline_fit: Vector | None = None
    draws: Matrix | None = None
    nfev: int | None = None
    njev: int | None = None
    bounds: tuple[Vector, ...] | None = None

    @property
    def damping(self) -> float:
        """The square root of the multiplier."""
        return self.multiplier**0.5

    def _figures(self) -> dict[str, Any]:
        figures = list(super()._figures().items())
        noise: Any = [("freedom", self.degrees_of_freedom), ("noise_level", self.noise_level)]
        noise += [("correlation", self.correlation), ("baseline", self.baseline)]
        noise += [("  errors", self.baseline_errors)]
        noise += [("outliers", None if self.outliers is None else int(self.outliers.sum()))]
        calls = [("nfev", self.nfev), ("njev", self.njev)]
        return dict([*figures[:4], ("damping", self.damping), *noise, *figures[4:], *calls])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"curve": self.curve, "columns": self.columns}

    def _proof(self) -> str:
        if not self.certified:
            return "not verified"
        chosen = f", which {self.rule} estimated" if self.rule in RULE_NAMES else ""
        return f"x verified for this multiplier{chosen}"

    def __repr__(self) -> str:
        if self.columns:
            lines = [f"column {j}, {part}" for j, part in enumerate(self.columns[:_SHOWN])]
            if (more := len(self.columns) - _SHOWN) > 0:
                lines.append(f"and {more} more columns. The worst status of all is {self.status}.")
            return "\n".join(lines)
        doubts = [f"  warning: {doubt}" for doubt in self.warnings]
        return "\n".join([super().__repr__(), f"  {'rule':<12}{self.rule}", *doubts])
