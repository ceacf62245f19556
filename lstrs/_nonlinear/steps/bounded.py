"""A step within bounds, from any method's steps on the faces of the box.

The method steps in the free unknowns. If that leaves the box, a search goes back along its
projection; the unknowns that it then leaves on a bound are held there, and the others move again.
An unknown is released when the model pulls it inwards. The result is never worse than the projected
Cauchy point, which is what makes the outer loop converge (Lin and Moré, SIAM J. Optim. 9, 1999).
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._core.blas import Mask, Vector, dot, norm
from ..._core.box import Box
from .model import Model, Stepper

_FACES = 12  # for one step. The next iteration goes on from where they end
_HALVINGS = 60
_LEAST_SHARE = 1e-3  # of the way, down to which the search looks


class Faces(Protocol):
    """A model gᵀy + ½yᵀBy, with a way to minimise it on each face of a box."""

    g: Vector

    @property
    def forcing(self) -> float: ...

    def times(self, y: Vector) -> Vector:
        """By."""

    def bend(self, y: Vector) -> float:
        """yᵀBy."""

    def face(self, y: Vector, free: Mask) -> Stepper:
        """For the free unknowns, where the others stay at y."""


class GaussNewtonFaces:
    """`Faces` with B = AᵀA."""

    def __init__(self, method: Callable[[Model], Stepper], model: Model) -> None:
        self._method, self._model = method, model
        self.g, self.forcing = model.g, model.forcing

    def times(self, y: Vector) -> Vector:
        return self._model.A.normal(y)

    def bend(self, y: Vector) -> float:
        image = self._model.A.value @ y
        return dot(image, image)

    def face(self, y: Vector, free: Mask) -> Stepper:
        model = self._model
        if not free.all():
            A, f = model.A.restricted(free), model.f + model.A.value @ (y * ~free)
            model = model._replace(A=A, f=f, g=A.transpose @ f)
        if not model.g.size or norm(model.g) < 1e-60:
            return lambda _: (np.zeros(len(model.g)), True)
        return self._method(model)


def landed(aim: Vector, y: Vector, room: Box, box: Box) -> Vector:
    """The aim of the step y, exactly on each bound for which y has used up its room."""
    return np.select([y <= room.lower, y >= room.upper], box, np.clip(aim, *box))


class BoundedStepper:
    """A `Stepper`. `box` bounds the step, and the unknowns in `held` stay at first."""

    def __init__(self, model: Faces, box: Box, held: Mask) -> None:
        self._model, self._box, self._held = model, box, held
        self._first = model.face(np.zeros(len(held)), ~held)

    def __call__(self, radius: float) -> tuple[Vector, bool]:
        model, box = self._model, self._box
        y, held, stepper = np.zeros(len(model.g)), self._held, self._first
        for _ in range(_FACES):
            used = norm(y * held) / radius
            if used >= 1:
                break
            aim = y.copy()
            aim[~held], full = stepper(radius * math.sqrt(1 - used * used))
            if (outside := (aim < box.lower) | (aim > box.upper)).any():
                y = self._search(y, aim, outside)
                held = held | (outside & ~box.interior(y))
            elif not held.any():
                return aim, full
            else:
                y, pull = aim, box.inwards(aim, -model.g - model.times(aim)) * held
                if not full:
                    break
                if norm(pull) <= model.forcing * norm(model.g * ~self._held):
                    return y, True
                held = held & (pull == 0)
            stepper = model.face(y, ~held)
        return min(y, self._cauchy(radius), key=self._value), False

    def _search(self, y: Vector, aim: Vector, outside: Mask) -> Vector:
        """A point on the projected way from y to the aim, no worse than where it meets a bound."""
        edge = np.clip(aim, *self._box)
        shares = np.where(outside, (edge - y) / (aim - y), np.inf)
        first = shares.min()
        cut = np.where(shares == first, edge, np.clip(y + first * (aim - y), *self._box))
        at_cut, trial, share = self._value(cut), edge, 1.0
        while self._value(trial) > at_cut:
            if (share := share / 2) <= max(first, _LEAST_SHARE):
                return cut
            trial = np.clip(y + share * (aim - y), *self._box)
        return trial

    def _cauchy(self, radius: float) -> Vector:
        g = self._model.g * ~self._held
        if not (slope := norm(g)):
            return g
        t = min(radius / slope, 1 / max(self._model.bend(g / slope), 1e-300))
        for _ in range(_HALVINGS):
            y = np.clip(-t * g, *self._box)
            if self._value(y) <= 0.1 * dot(g, y):
                break
            t /= 2
        return y

    def _value(self, y: Vector) -> float:
        return dot(self._model.g, y) + self._model.bend(y) / 2
