"""When a rule that chooses μ anew for each linearised problem has settled."""

import math

from ..goal import Goal

_SETTLED = 0.1  # a change in ln μ, which no rule resolves
_NEAR = 0.03  # a step over the size of x, after which the linearisation changes little
_FAR, _RESTARTS = 0.3, 10
_CHOICES = 25
_APART = math.log(5)  # between the rule's last choice and the μ that was kept, to warn of


class Settling:
    """Each time the choices turn back, they are followed only half as far.

    Once it is `done`, μ is held, and so is what the noise model estimates.
    """

    def __init__(self, goal: Goal) -> None:
        self._goal, self.mu, self.done = goal, math.nan, False
        self._count, self._share, self._change = 0, 1.0, 0.0
        self._restarts, self._reopened = _RESTARTS, False

    def take(self, chosen: float, step: float) -> float:
        """The μ to go on with. `step` is the relative length of the step before."""
        if step > _FAR and self._restarts:  # the choices so far say little
            self._count, self._share, self._restarts = 0, 1.0, self._restarts - 1
        self._count += 1
        change = 0.0
        if self._goal.is_rule and 0 < self.mu < math.inf and 0 < chosen < math.inf:
            change = math.log(chosen / self.mu)
            self._share /= 2 if change * self._change < 0 and self._count > 3 else 1
            self._change = change
        self.mu = chosen * math.exp((self._share - 1) * change)
        settled = abs(self._share * change) < _SETTLED and step < _NEAR
        self.done = settled or self._count >= _CHOICES
        return self.mu

    def reopens(self) -> bool:
        """Whether the rule gets a second try, now that x has converged for a μ that it disowns."""
        if self._reopened or self._agrees:
            return False
        self._count, self._share, self._reopened, self.done = 0, 1.0, True, False
        return True

    @property
    def _agrees(self) -> bool:
        return abs(self._change) < (_APART if self._count < _CHOICES else _SETTLED)

    def doubts(self) -> list[str]:
        if self._agrees:
            return []
        return [
            f"the rule has not settled: it moved the multiplier by a factor of "
            f"{math.exp(abs(self._change)):.3g} at its last choice. x is the solution for the "
            "multiplier that was kept; give a noise_norm or a multiplier, or try another rule"
        ]
