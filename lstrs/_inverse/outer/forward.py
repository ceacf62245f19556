"""The user's nonlinear model and its Jacobian: called, checked and counted.

Complex values become interleaved real ones, as the data do.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core import checks
from ..._core.blas import Vector, norm
from ..._core.box import Box
from ..._core.monitor import Interrupted, Monitor
from ..._core.operators import is_operator
from ..._core.operators.complex import Field
from ..._core.result import Status
from ..._nonlinear.differences import SCHEMES, Differences
from ..._nonlinear.jacobian import as_jacobian
from ..._nonlinear.noise import probe_direction

_SPACINGS = 1e-5, 4e-4, 1e-7  # of a test of the Jacobian, over the size of x. One must agree


class Forward:
    """`nfev` counts every call, also those for differences."""

    def __init__(
        self,
        forward: Callable[[Vector], Any],
        jac: Callable[[Vector], Any] | str | None,
        x0: Vector,
        max_nfev: int | None,
        monitor: Monitor,
    ) -> None:
        if not callable(forward) or hasattr(forward, "matvec"):
            raise TypeError("forward must be a function of x; for a matrix, call tikhonov")
        if not callable(jac) and not isinstance(jac, str | None):
            raise TypeError(f"jac must be a function of x, or one of {SCHEMES}")
        self._forward, self._monitor, self._unknowns = forward, monitor, len(x0)
        self._jac = jac if callable(jac) else checks.choice(jac or "2-point", "jac", SCHEMES)
        self._most = math.inf if max_nfev is None else checks.count(max_nfev, "max_nfev")
        first = forward(x0.copy())
        self.first = np.array(checks.vector(first, "forward(x0)", real=False))
        self.precision, self.nfev, self.njev = checks.precision(first), 1, 0
        self._channels = 1
        self._differences: Differences | None = None

    def prepare(self, channels: int, box: Box | None, sparsity: Any) -> None:
        """Once the data and the bounds are known."""
        self._channels, self._box = channels, box
        self.first = self._lifted(self.first)
        if self._jac == "cs" and channels > 1:
            raise ValueError("jac='cs' cannot be combined with complex data")
        if callable(self._jac):
            if sparsity is not None:
                raise ValueError(
                    "jac_sparsity is for differences, so it cannot be combined with jac"
                )
            return
        if sparsity is not None and channels > 1:
            raise ValueError("jac_sparsity cannot be combined with complex data; give jac")
        self._differences = Differences(
            self,
            (len(self.first), self._unknowns),
            scheme=self._jac,
            sparsity=sparsity,
            step=None,
            typical=1.0,
            precision=self.precision,
            box=box,
        )

    def restart(self, x0: Vector) -> Vector:
        """From another first point."""
        self._most += 1  # the start is always evaluated
        self.first = self(x0)
        checks.require_finite(self.first, "forward(x0)")
        return x0

    def __call__(self, x: Vector) -> Vector:
        """It may hold NaN or infinity."""
        self._monitor.check_time()
        if self.nfev >= self._most:
            raise Interrupted(Status.EVALUATION_LIMIT)
        self.nfev += 1
        with np.errstate(all="ignore"):  # a trial point may lie outside the model's domain
            f = checks.numeric_array(self._forward(x.copy()), "forward(x)").flatten()
        if len(f) * self._channels != len(self.first):
            rows = len(self.first) // self._channels
            raise ValueError(f"forward returned {rows} values at x0, and now {len(f)}")
        if np.iscomplexobj(x):
            if not np.iscomplexobj(f):
                raise TypeError("jac='cs' needs a forward that is complex for a complex x")
            return f
        return self._lifted(f)

    def _lifted(self, f: Any) -> Vector:
        if self._channels > 1:
            return np.array(f, complex).view(float)
        return checks.real_array(f, "forward(x)")

    def jacobian(self, x: Vector, f: Vector) -> Any:
        """A real matrix or operator. Entries that are not finite are found when it is adapted."""
        self._monitor.check_time()
        self.njev += 1
        if self._differences:
            with np.errstate(all="ignore"):
                J, lost = self._differences(x, f), self._differences.lost
            # A column of rounding errors would send a free parameter anywhere.
            return J @ sp.diags_array(1.0 * ~lost) if lost.any() else J
        assert callable(self._jac)
        J = self._jac(x.copy())
        if self._channels > 1:
            J = Field(J, np.zeros(1, complex), rows=len(f) // 2, real=True).A
        if is_operator(J) and getattr(J, "shape", None) == (len(f), len(x)):
            return J  # with whatever structure it has
        return as_jacobian(J, (len(f), len(x))).value

    def is_blind(self) -> bool:
        """Whether the usual step of the differences was too short to show any change."""
        return bool(self._differences and self._differences.unmoved.all())

    def refine(self) -> bool:
        """Make the next Jacobian more accurate, if that can be done."""
        return bool(self._differences and self._differences.refine())

    def contradicts(
        self, x: Vector, f: Vector, times: Callable[[Vector], Vector], rtol: float
    ) -> bool:
        """Whether the user's Jacobian fails to predict the change along a direction."""
        if self._differences:
            return False
        sizes = abs(x) + 0.1 * (abs(x).mean() or 1.0)
        direction = probe_direction(x, sizes, self._box)
        predicted, seen = times(direction), False
        for spacing in _SPACINGS:
            near, far = (self(x + k * spacing * direction) - f for k in (1, 2))
            if not np.isfinite([near, far]).all():
                continue
            slope, seen = (4 * near - far) / (2 * spacing), True
            rounding = 8 * self.precision * norm(f) / spacing
            # The bend is a bound on the error of the differences, and shows the model's noise too.
            doubt = rounding + norm(far - 2 * near) / spacing
            if norm(slope - predicted) <= rtol * norm(slope) + doubt:
                return False
            if doubt < rtol * norm(slope) or doubt < norm(slope - predicted) / 100:
                break
        return seen
