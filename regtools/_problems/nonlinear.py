"""Ill-posed problems with a nonlinear forward model, and their exact Jacobians."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import scipy.linalg

from lstrs._core import checks
from lstrs._core.memory import require_memory

from .._arguments import Array
from .base import midpoints

_PERMEABILITY = 4e-7 * np.pi  # of free space and of most rock, in H/m


@dataclass(frozen=True, eq=False)
class NonlinearInverseProblem:
    """A test problem forward(x) ≈ b without noise.

    Attributes
    ----------
    name : str
    forward, jac : callable
        The data that a real x gives, and their Jacobian as an array.
    b : ndarray
        The exact data, ``forward(x)``.
    x : ndarray
        The true solution.
    x0 : ndarray
        A constant start, which also serves as a prior.
    t : ndarray
        The grid: where each unknown lies.
    s : ndarray
        Where each datum is taken.
    """

    name: str
    forward: Callable[[Array], Array] = field(repr=False)
    jac: Callable[[Array], Array] = field(repr=False)
    b: Array = field(repr=False)
    x: Array = field(repr=False)
    x0: Array = field(repr=False)
    t: Array = field(repr=False)
    s: Array = field(repr=False)


def sounding(n: int = 40, frequencies: int = 30) -> NonlinearInverseProblem:
    """A magnetotelluric sounding: the resistivities of a layered earth, from its impedance.

    x is the natural logarithm of each layer's resistivity in Ωm. The truth has a conductor at
    500 m and a resistor at 8 km. The impedance Z at the surface comes from Wait's recursion.
    Smooth inversion of such data is due to Constable, Parker and Constable (Geophysics 52, 1987).

    Parameters
    ----------
    n : int
        The number of layers, at least 3. They thicken down to 50 km; the last has no bottom.
    frequencies : int
        The number of frequencies, from 1 mHz to 1 kHz.

    Returns
    -------
    NonlinearInverseProblem
        `b` holds the logarithms of the apparent resistivities, then twice the phases in radians:
        a relative error in Z gives both the same error. `t` is the top of each layer in metres,
        and `s` the frequency of each datum in Hz.

    Examples
    --------
    >>> problem = regtools.sounding()
    >>> uniform = problem.forward(np.full(40, np.log(100)))
    >>> np.allclose(np.exp(uniform[:30]), 100), np.allclose(uniform[30:] / 2, np.pi / 4)
    (True, True)
    """
    n = checks.count(n, "n", 3)
    frequencies = checks.count(frequencies, "frequencies")
    _require_room(f"sounding({n}, {frequencies})", 2 * frequencies, n, copies=10)
    tops = np.r_[0, np.geomspace(20, 5e4, n - 1)]
    hertz = np.geomspace(1e-3, 1e3, frequencies)
    depth = np.log(tops + 20)
    x = np.log(100) - 2.5 * _bump(depth, np.log(500), 0.8) + 2 * _bump(depth, np.log(8000), 0.9)
    earth = _LayeredEarth(np.diff(tops), 2 * np.pi * hertz * _PERMEABILITY)
    return _problem("sounding", earth, x, np.log(100), tops, np.tile(hertz, 2))


def conductivity(n: int = 60) -> NonlinearInverseProblem:
    """The coefficient a in −(a·u′)′ = 1 with u(0) = u(1) = 0, from the temperatures u.

    x is ln a, which is constant on each of n equal cells, and the equation is solved exactly.
    The data say least about a near the hottest point, where no heat flows. See Engl, Hanke and
    Neubauer, Regularization of Inverse Problems (1996).

    Parameters
    ----------
    n : int
        The number of cells, at least 2.

    Returns
    -------
    NonlinearInverseProblem
        `b` is u at the n − 1 inner nodes `s`, and `t` holds the cells' centres.

    Examples
    --------
    >>> problem = regtools.conductivity()
    >>> np.allclose(problem.forward(np.zeros(60)), problem.s * (1 - problem.s) / 2)
    True
    """
    n = checks.count(n, "n", 2)
    _require_room(f"conductivity({n})", n, n, copies=3)
    t = midpoints(n)
    x = 1.2 * _bump(t, 0.25, 0.1) - 0.8 * _bump(t, 0.75, 0.12)
    return _problem("conductivity", _HeatedRod(n), x, 0.0, t, np.arange(1, n) / n)


def autoconvolution(n: int = 60) -> NonlinearInverseProblem:
    """A function on [0, 1] from its convolution with itself, b(s) = ∫₀ˢ x(s − t)·x(t) dt.

    x is constant on each of n equal cells, and the integral is exact. −x gives the same data, and
    the Jacobian vanishes at zero, so start from a positive x. See Gorenflo and Hofmann,
    On autoconvolution and regularization (Inverse Problems 10, 1994).

    Parameters
    ----------
    n : int
        The number of cells.

    Returns
    -------
    NonlinearInverseProblem
        `b` is taken at the cells' right ends `s`, and `t` holds their centres.

    Examples
    --------
    >>> problem = regtools.autoconvolution()
    >>> np.allclose(problem.forward(np.ones(60)), problem.s)
    True
    """
    n = checks.count(n, "n")
    _require_room(f"autoconvolution({n})", n, n, copies=1)
    t = midpoints(n)
    x = 0.5 + 1.5 * _bump(t, 0.3, 0.1) + 0.8 * _bump(t, 0.7, 0.08)
    return _problem("autoconvolution", _Autoconvolution(n), x, 1.0, t, np.arange(1, n + 1) / n)


class _ForwardModel(Protocol):
    """A class and no closure, so that a problem can be pickled."""

    def forward(self, x: Array) -> Array: ...

    def jac(self, x: Array) -> Array: ...


def _problem(
    name: str, model: _ForwardModel, x: Array, start: float, t: Array, s: Array
) -> NonlinearInverseProblem:
    x0 = np.full(len(x), start)
    return NonlinearInverseProblem(name, model.forward, model.jac, model.forward(x), x, x0, t, s)


def _require_room(call: str, m: int, n: int, copies: int) -> None:
    require_memory(8 * copies * m * n, f"the Jacobian of {call}", "take a smaller size")


def _bump(t: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


def _unknowns(x: Array, n: int) -> Array:
    """Only the shape is checked: a solver's trial point may overflow, and then gets NaN."""
    x = checks.real_array(x, "x")
    if x.shape != (n,):
        raise ValueError(f"x must have shape ({n},), got {x.shape}")
    return x


@dataclass(frozen=True, eq=False)
class _LayeredEarth:
    """A layer of own impedance ζ = √(iωμ₀ρ), over an impedance Z, has at its top

        ζ·(Z + ζT)/(ζ + ZT),    T = tanh(kh),    k = ζ/ρ.

    The data are the two parts of 2·ln Z − ln ωμ₀.
    """

    thicknesses: Array
    induction: Array  # ωμ₀

    def forward(self, x: Array) -> Array:
        surface = self._impedances(self._resistivities(x))[0]
        data = 2 * np.log(surface) - np.log(self.induction)
        return np.r_[data.real, data.imag]

    def jac(self, x: Array) -> Array:
        resistivities = self._resistivities(x)
        impedances = self._impedances(resistivities)
        own, kh = self._layers(resistivities)
        top, below, T = impedances[:-1], impedances[1:], np.tanh(kh)
        by_below = own[:-1] ** 2 * (1 - T**2) / (own[:-1] + below * T) ** 2
        # The top is homogeneous in ζ and Z; ζ goes as √ρ, and k as 1/√ρ.
        by_own_layer = (top - by_below * (below + kh * (own[:-1] - below**2 / own[:-1]))) / 2
        local = np.vstack([by_own_layer, own[-1] / 2])
        local[1:] *= np.cumprod(by_below, axis=0)
        rows = (2 * local / impedances[0]).T
        return np.vstack([rows.real, rows.imag])

    def _resistivities(self, x: Array) -> Array:
        return np.exp(_unknowns(x, len(self.thicknesses) + 1))[:, None]

    def _layers(self, resistivities: Array) -> tuple[Any, Any]:
        """ζ and kh, with a row for each layer and a column for each frequency."""
        own = np.sqrt(1j * self.induction * resistivities)
        return own, (own / resistivities)[:-1] * self.thicknesses[:, None]

    def _impedances(self, resistivities: Array) -> Any:
        own, kh = self._layers(resistivities)
        T, Z = np.tanh(kh), own.copy()
        for j in reversed(range(len(T))):
            Z[j] = own[j] * (Z[j + 1] + own[j] * T[j]) / (own[j] + Z[j + 1] * T[j])
        return Z


@dataclass(frozen=True)
class _HeatedRod:
    """a·u′ = c − t, and u(1) = 0 makes the hottest point c the mean of t weighted by 1/a."""

    n: int

    def forward(self, x: Array) -> Array:
        return np.cumsum(self._cells(x)[1])[:-1]

    def jac(self, x: Array) -> Array:
        resistances, rises = self._cells(x)
        share = np.cumsum(resistances)[:-1] / resistances.sum()
        return (share[:, None] - np.tri(self.n - 1, self.n)) * rises

    def _cells(self, x: Array) -> tuple[Array, Array]:
        """The thermal resistance of each cell, and the rise of u across it."""
        resistances = np.exp(-_unknowns(x, self.n)) / self.n
        t = midpoints(self.n)
        hottest = resistances @ t / resistances.sum()
        return resistances, resistances * (hottest - t)


@dataclass(frozen=True)
class _Autoconvolution:
    n: int

    def forward(self, x: Array) -> Array:
        x = _unknowns(x, self.n)
        return np.convolve(x, x)[: self.n] / self.n

    def jac(self, x: Array) -> Array:
        return scipy.linalg.toeplitz(2 * _unknowns(x, self.n) / self.n, np.zeros(self.n))
