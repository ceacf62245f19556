"""The evidence that a point is stationary, from F and its gradient at points close by.

Close means that F can just tell the points apart, so neither |x| nor a unit enters. The Hessian
only proposes the distance. If it is wrong, the evidence is missing, not forged.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core import checks
from .._core.blas import Vector, dot, norm
from .noise import Noise, measure_noise, probe_direction
from .objective import Objective
from .subproblem import Taylor

_VISIBLE = 1e4  # a change in F of this many times its noise is known to four digits
_PROBES = 4
_MAX_SHORTENINGS = _MAX_LENGTHENINGS = 40


class LocalEvidence(NamedTuple):
    level: bool  # each slope is within its own change over the neighbourhood
    contradicted: bool  # F changes by far more than the gradient allows, or by far less
    mismatch: bool  # the slope or the curvature is not the one that the derivatives give


class _Probe(NamedTuple):
    d: Vector
    change: float  # of F
    turn: Vector  # the change of the gradient
    expected: float  # the change of F by the trapezoidal rule

    @property
    def error(self) -> float:
        return abs(self.change - self.expected)

    def agrees(self, noise: float) -> bool:
        return self.error <= 100 * noise + abs(dot(self.turn, self.d)) / 20


class Neighbourhood:
    """`noise` is the error of F, as far as it is known, and `grain` that of each unknown."""

    def __init__(self, objective: Objective, point: Taylor, noise: float, grain: Vector) -> None:
        self._objective, self._point, self._noise, self._grain = objective, point, noise, grain
        rng, shape = checks.generator(point.H.seed), (_PROBES, len(point.x))
        self._directions = rng.choice([-1.0, 1.0], shape) * rng.uniform(0.5, 1.5, shape)
        self._pressed = point.gradient != point.g  # against a bound

    def measure_noise(self, most: float) -> Noise:
        """As near to x as F changes at all. A jump of more than `most` is no rounding."""
        x, value, box = self._point.x, self._point.value, self._objective.box
        sizes = np.abs(x) + math.sqrt(abs(value)) / self._point.H.units
        for _ in range(6):
            direction = (
                self._directions[0] * sizes if box is None else probe_direction(x, sizes, box)
            )
            noise = measure_noise(
                lambda y: np.array([self._objective.value(y)]), x, np.array([value]), direction
            )
            if noise.deviations.any():
                return noise
            sizes = 100 * sizes
        return Noise(np.array([min(self._quantum(), most)]), 0.0)

    def _quantum(self) -> float:
        """About the least change in F, if it stays exactly as it is close by; otherwise zero."""
        d = self._move(self._directions[0], self._noise)
        for lengthenings in range(_MAX_LENGTHENINGS):
            if change := abs(self._change(d)):
                return change / 4 if lengthenings and change < math.inf else 0.0
            d *= 4
        return 0.0

    def confirm(self, hidden: float) -> LocalEvidence:
        """As `examine`, but at one or two evaluations of F if it changes as the gradient says.

        `hidden` is the noise that F may have from terms that cancel.
        """
        near = self._probe(self._directions[0], self._noise, self._has_cancelled(hidden))
        close = abs(near.expected) <= self._too_far
        if not (close and self._is_borne_out(near, hidden)):
            return self.examine()
        change, moves = np.abs(near.turn), [near.d]
        for direction in self._directions[1:]:
            if self._level(change):
                break
            moves.append(self._move(direction, self._noise))
            change = np.fmax(change, np.abs(self._turn(moves[-1])))
        if self._level(change):
            return LocalEvidence(True, False, False)
        promised = np.abs([self._point.H.apply(d) for d in moves]).max(axis=0)
        return LocalEvidence(False, False, self._overstated(promised, change))

    def examine(self) -> LocalEvidence:
        g, noise = self._point.g, self._noise
        change, promised = np.zeros((2, len(g)))
        contradicted, mismatch = self._inflates_noise() or self._falls_off_bounds(), False
        for direction in self._directions * ~self._pressed:
            (d, back), (ahead, behind) = self._both_sides(direction)
            Hd, slopes = self._point.H.apply(d), (dot(g, d), dot(g, back))
            steepest = max(map(abs, slopes))
            allowed = 100 * noise + 4 * (steepest + max(-dot(d, Hd), 0.0))
            contradicted |= -min(ahead, behind) > allowed
            contradicted |= steepest > 100 * noise + 4 * (abs(ahead) + abs(behind))
            ahead, behind = ahead - slopes[0], behind - slopes[1]
            mismatch |= abs(ahead - behind) / 2 > 100 * noise + steepest / 2 + abs(ahead + behind)
            change = np.fmax(change, np.abs(self._turn(d)))
            promised = np.fmax(promised, np.abs(Hd))
            if self._level(change):
                break
        mismatch |= self._overstated(promised, change)
        return LocalEvidence(self._level(change), contradicted, mismatch or contradicted)

    def falls(self, direction: Vector, amount: float) -> bool:
        """Whether F falls by that amount along the line, about as its slope foretells.

        A gentle slope along a valley is lost in `examine` beside the changes across it.
        """
        x, value, g = self._point[:3]
        direction = direction * ~self._pressed
        y = x - direction * (4 * amount / np.float64(dot(g, direction)))
        if not np.isfinite(y).all():
            return False
        return amount < value - self._objective.value(y) < 8 * amount

    @property
    def _too_far(self) -> float:
        """A change in F that neither its noise nor the grain of x calls for."""
        H, grain = self._point.H, self._grain
        return 100 * H.n * (_VISIBLE * self._noise + norm(H.units * grain) ** 2)

    def _level(self, change: Vector) -> bool:
        return bool((np.abs(self._point.gradient) <= change).all())

    def _overstated(self, promised: Vector, change: Vector) -> bool:
        """Whether H promises to remove a slope that in truth stays."""
        return bool(((np.abs(self._point.gradient) > change) & (promised > 10 * change)).any())

    def _has_cancelled(self, hidden: float) -> bool:
        """Whether F is only the last few bits of its terms, and so blind to a short probe."""
        value, bits = self._point.value, math.frexp(self._point.value)[0] * 2**8
        return abs(value) <= 100 * hidden and bits.is_integer() and bool(self._point.gradient.any())

    def _is_borne_out(self, near: _Probe, hidden: float) -> bool:
        """If need be, by a longer probe. Noise stays as it is; a wrong slope's error grows."""
        if near.agrees(self._noise):
            return True
        if not near.error <= 100 * hidden:
            return False
        far = self._probe(self._directions[0], hidden)
        growth = np.abs(far.d).sum() / np.abs(near.d).sum()
        return far.agrees(hidden) and (not near.change or far.error <= growth * near.error / 10)

    def _inflates_noise(self) -> bool:
        """Whether the noise is mostly the slope times the grain of x, and F shows no such slope."""
        g = self._point.gradient
        d = self._objective.inside(self._point.x - np.sign(g) * self._grain) - self._point.x
        expected = abs(dot(g, d))
        return expected > 8 * self._noise and abs(self._change(d)) < expected / 100

    def _falls_off_bounds(self) -> bool:
        """Whether F rises too little as the unknowns leave the bounds that they press on."""
        if not self._pressed.any():
            return False
        probe = self._probe(self._directions[0] * self._pressed, self._noise)
        largest = np.abs(self._point.g * probe.d).max()
        allowed = 100 * self._noise + largest / 2 + abs(dot(probe.turn, probe.d))
        return bool(probe.expected - probe.change > allowed)

    def _probe(self, direction: Vector, noise: float, blind: bool = False) -> _Probe:
        d = self._move(direction, noise)
        change, turn = 0.0 if blind else self._change(d), self._turn(d)
        return _Probe(d, change, turn, dot(self._point.g + turn / 2, d))

    def _both_sides(self, direction: Vector) -> tuple[tuple[Vector, Vector], list[float]]:
        """Opposite displacements that F can just see, and the changes in F."""
        x, noise, before = self._point.x, self._noise, None
        for _ in range(_MAX_SHORTENINGS):
            d = self._move(direction, noise)
            back = self._objective.inside(x - d) - x
            changes = [self._change(d), self._change(back)]
            # At a singular minimum the Hessian proposes too much.
            if sum(map(abs, changes)) <= 100 * _VISIBLE * len(x) * self._noise:
                break
            if (self._lengths(noise) <= self._grain).all() or changes == before:
                break
            noise, before = noise / 100, changes
        return (d, back), changes

    def _lengths(self, noise: float) -> Vector:
        """How far each unknown must go for F to see it."""
        lengths = math.sqrt(_VISIBLE * noise) / self._point.H.units
        by_slope = np.fmin(lengths, _VISIBLE * noise / np.abs(self._point.g))
        return np.where(self._pressed, by_slope, lengths)

    def _move(self, direction: Vector, noise: float) -> Vector:
        """A displacement of those lengths, reversed where a bound is in its way."""
        x, inside = self._point.x, self._objective.inside
        d = direction * (self._lengths(noise) + self._grain)
        ahead, behind = inside(x + d) - x, inside(x - d) - x
        return np.where(np.abs(ahead) >= np.abs(behind) / 2, ahead, behind)

    def _change(self, d: Vector) -> float:
        return self._objective.value(self._point.x + d) - self._point.value

    def _turn(self, d: Vector) -> Vector:
        return self._objective.gradient(self._point.x + d) - self._point.g
