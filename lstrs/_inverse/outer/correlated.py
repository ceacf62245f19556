"""First-order autoregressive noise: data k places apart have the correlation ρᵏ.

The rows (rᵢ − φrᵢ₋₁)/√(1 − φ²) with φ = ρᵏ whiten it, and keep its variance. ρ is a stationary
point of the restricted likelihood, at REML's μ or at the one that was given. The residual alone
would put ρ too low, since the fit has taken the slow part of the noise. So each round adds that
part back, as the fit of white noise shows it, and finds the likeliest ρ for the sum (an EM step).

A random walk can stand in for a smooth signal, so the likelihood is often flat towards ρ = 1. It is
therefore multiplied by the density that a uniform ρ has in θ = artanh ρ, which is 1/cosh²θ.

A convolution with a diagonal form needs no rounds: see whittle.py.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_banded
from scipy.optimize import minimize_scalar

from ..._core.blas import Matrix, norm
from ..arguments import Block
from ..goal import Goal
from .noise import ROUGH, Asking, NoiseModel, Round, Rounds
from .whittle import Periodogram

# The search is in θ = artanh ρ, whose standard error hardly depends on ρ.
_LIMIT = math.atanh(0.999)
_FIRST = math.atanh(0.7)  # from below, a rule would fit the drift and leave no trace of it
# A given μ may leave signal in the residual. That raises ρ, which leaves more, and so on.
_RUNAWAY = math.atanh(0.95)
_ROUNDS, _SETTLED, _STRIDE = 12, 0.02, 1.0
_PROBED, _MOST_PROBES = 4000, 16  # entries of white noise in all, and columns
_LEAST = 1e-6  # keeps a sum of squares positive if the probes have been unlucky
_NEGLIGIBLE = 1e-6  # a correlation across a gap, which would only widen the band


class Correlated(NoiseModel):
    name = "correlated"
    _rho, _settled = 0.0, False

    def rounds(self) -> Rounds:
        if not len(self._lags()):
            theta = 0.0
        elif self.plain.kernel and (form := self.form()):
            data = self.with_data(self.b).unexplained()[:, 0]
            theta, self._settled = Periodogram(form, data).likeliest(_FIRST, _LIMIT), True
        else:
            theta = yield from self._search(self.goal.kind == "multiplier")
        self._rho = math.tanh(theta)
        self.x = (yield Round(self.stated(), self.rtol, chooses=True)).X[:, 0]

    def _search(self, given: bool) -> Asking[float]:
        """For the θ that an EM step leaves as it is, at the `given` μ or at REML's."""
        theta, last = 0.0 if given else _FIRST, None
        for _ in range(_ROUNDS):
            self._rho = math.tanh(theta)
            step = move = (yield from self._likeliest(given)) - theta
            if given and min(theta, theta + step) > _RUNAWAY:
                return (yield from self._search(given=False))
            if last and (step - last[1]) * (theta - last[0]) < 0:  # by the secant
                move *= (last[0] - theta) / (step - last[1])
                move = math.copysign(min(abs(move), max(abs(step), _STRIDE)), move)
            elif last:
                move = math.copysign(max(abs(step), 2 * abs(theta - last[0])), step)
            last, theta = (theta, step), float(np.clip(theta + move, -_LIMIT, _LIMIT))
            extrapolated = move != step  # a plain EM step is short even far from its fixed point
            if abs(theta - last[0]) < _SETTLED and (extrapolated or abs(step) < _SETTLED / 10):
                self._settled = True
                break
            if abs(theta) == abs(last[0]) == _LIMIT:
                break
        return theta

    def _likeliest(self, given: bool) -> Asking[float]:
        """The EM step. It ignores the bounds, under which REML has no meaning."""
        block, m = self.stated(), len(self.b)
        goal = self.goal if given else Goal("reml", np.array([math.nan]))
        found = yield from self.without_bounds(block, ROUGH / 100, goal)
        x, count = found.X[:, 0], min(2 ** (_PROBED // m).bit_length(), _MOST_PROBES)
        residual = self.weights * (self.b - self.fitted(x))
        Z, fits = yield from self.probed(block, found.multiplier, count)
        W = self._whitening(self._rho)
        freedom = min(max(float(np.sum(Z * (W @ fits))) / count, 0.0), m - 1.0)
        if not (misfit := norm(W @ residual)):
            return 0.0
        parts = self.plain.channels
        bands = np.zeros((parts + 1, m))
        bands[0], bands[parts, :-parts] = W.diagonal(), W.diagonal(-parts)
        noise = solve_banded((parts, 0), bands, Z)
        # The mean of fit·noiseᵀ is what the fit takes of the noise. The residual keeps m − freedom.
        left = np.column_stack([residual / misfit, fits / (count * (m - freedom))])
        return self._maximum(left, np.column_stack([residual / misfit, noise]))

    def _lags(self) -> Any:
        """From each datum back to the last of its part that is no gap."""
        parts = self.plain.channels
        return (self.rows[parts:] - self.rows[:-parts]) // parts

    def _maximum(self, U: Matrix, V: Matrix) -> float:
        """The θ of the greatest likelihood, for errors whose products are the entries of UVᵀ."""
        parts, (lags, group) = self.plain.channels, np.unique(self._lags(), return_inverse=True)

        def summed(left: Matrix, right: Matrix) -> Any:
            return np.bincount(group, np.einsum("ij,ij->i", left, right), len(lags))

        now, before = slice(parts, None), slice(-parts)
        a, c = summed(U[now], V[now]), summed(U[before], V[before])
        b = summed(U[now], V[before]) + summed(U[before], V[now])
        first, counts = np.sum(U[:parts] * V[:parts]), np.bincount(group, minlength=len(lags))

        def loss(theta: float) -> float:
            phi = math.tanh(theta) ** lags
            squares = first + np.sum((a - phi * b + phi * phi * c) / (1 - phi * phi))
            determinant, prior = counts @ np.log1p(-phi * phi), 4 * math.log(math.cosh(theta))
            return len(U) * math.log(max(squares, _LEAST)) + float(determinant) + prior

        # Without neighbours the sign of ρ cannot be told.
        lowest = -_LIMIT if (lags % 2).any() else 0.0
        return float(minimize_scalar(loss, bounds=(lowest, _LIMIT), method="bounded").x)

    def _whitening(self, rho: float) -> Any:
        phi, parts = rho ** self._lags(), self.plain.channels
        phi[abs(phi) < _NEGLIGIBLE] = 0.0
        scales = (1 - phi * phi) ** -0.5
        if not phi.any():
            return sp.eye_array(len(self.b), format="csr")
        diagonals = [np.append(np.ones(parts), scales), -phi * scales]
        W = sp.diags_array(diagonals, offsets=[0, -parts], format="csr")
        W.eliminate_zeros()
        return W

    def stated(self) -> Block:
        return self.weighted(self._whitening(self._rho), self.b)

    def findings(self) -> dict[str, Any]:
        return {"correlation": self._rho}

    def doubts(self) -> list[str]:
        if abs(self._rho) > 0.99:
            return [
                f"the noise has the correlation {self._rho:.3f}, so it can hardly be told from a "
                "signal: x may be too smooth, or the model incomplete"
            ]
        return [] if self._settled else ["the estimate of the correlation has not settled"]
