"""What `total_variation` returns."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VariationResult(Result):
    """The `Result` of `total_variation`.

    `objective` is misfit² + μ·x_norm, where `misfit` is ‖W(Ax − b)‖ and `x_norm` is TV(x). `kkt`
    is the relative duality gap, or the relative excess of the misfit over `noise_norm` if larger.

    Attributes
    ----------
    noise_norm : float or None
        As given or estimated; None if the multiplier was given.
    warnings : tuple of str
        The doubts that were issued as `RegularisationWarning`.
    """

    noise_norm: float | None = None
    warnings: tuple[str, ...] = ()

    def _figures(self) -> dict[str, float | None]:
        return super()._figures() | {"noise_norm": self.noise_norm}

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(f"  warning: {doubt}" for doubt in self.warnings)])
