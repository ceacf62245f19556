"""The diagonal D in the trust region ‖Dd‖ ≤ Δ.

Taking D from the norms of the Jacobian's columns makes a method blind to units, but nearly
doubles the iterations on problems whose units are sensible. So by default D is a multiple of the
identity if the first columns are alike, for as long as that seems to work.
"""

import numpy as np

from .._core.blas import Vector

_ALIKE = 20.0  # the largest ratio between the norms of such columns
_PATIENCE = 100  # iterations between renewals of the default scaling
_STALE = 100.0  # a renewal leaves D at most this far above the columns


class Scaling:
    """`x_scale` is None for the default, "jac" for the column norms, or the inverse of D."""

    def __init__(self, x_scale: Vector | str | None, columns: Vector) -> None:
        self._automatic, self._updates = x_scale is None, 0
        self._norms = columns
        self.equilibrate(columns, afresh=True)
        if isinstance(x_scale, np.ndarray):
            self.diagonal, self._fixed = 1 / x_scale, True
        elif self._automatic and columns.max() < _ALIKE * columns.min():
            self.level()

    def level(self) -> None:
        """Make the region a ball from now on."""
        self.diagonal, self._fixed = np.full_like(self.diagonal, self.diagonal.mean()), True

    def update(self, columns: Vector) -> None:
        """Follow the largest norms so far, as Moré does, so that the region cannot balloon."""
        self._updates += 1
        renew = self._automatic and self._updates % _PATIENCE == 0
        if renew:
            self._norms = np.minimum(self._norms, _STALE * columns)
        if renew or not self._fixed:
            self.equilibrate(columns, afresh=False)

    def equilibrate(self, columns: Vector, afresh: bool) -> None:
        """Scale by the columns from now on; if `afresh`, forget the earlier ones."""
        norms = self._norms = columns if afresh else np.maximum(self._norms, columns)
        self._fixed = False
        self.diagonal = norms
        if np.count_nonzero(norms) < len(norms):
            self.diagonal = np.where(norms > 0, norms, norms.max() or 1.0)
