"""Signs that a picture was sharpened too much, as it is when its blur is guessed too wide."""

import itertools
import math

import numpy as np
from scipy.fft import dctn

from .._core.blas import Matrix, norm

_SHARE = 0.004  # of the pixels, which may lie far out of range, as highlights do
_RISE = 1.5  # by which a point of light outgrows its blurred image, at least
_RING = 0.4  # of its height. Its dark ring is 0.13 to 0.22 of it; rings of near stars add up
_TILE = 512  # pixels on a side, which show the spectrum well enough
_NARROWEST_BAND, _FEWEST_BANDS = 100, 5  # for a steady median, and a fit of three numbers


def strays(x: Matrix, data: Matrix, margin: float) -> bool:
    """Whether many pixels lie well outside what the sharp picture could hold.

    That is up to three times the blurred one's contrast, and neither below black nor above white.
    `margin` is a share of that contrast.
    """
    least, most = float(data.min()), float(data.max())
    low, high = 2 * least - most, 2 * most - least
    if least >= 0:
        low, high = max(low, 0.0), min(high, 1.0) if most <= 1 else high
    room = margin * (most - least)
    outside = np.count_nonzero(x < low - room) + np.count_nonzero(x > high + room)
    return most > least and bool(outside > _SHARE * x.size)


def shows_points(x: Matrix, data: Matrix) -> bool:
    """Whether x leaves its range as stars do, to one side. Amplified noise goes to both."""
    ground = float(np.median(data))
    for sign in (1, -1):
        ends = [sign * (float(end) - ground) for end in (x.min(), x.max())]
        before = max(sign * (float(end) - ground) for end in (data.min(), data.max()))
        if max(ends) > _RISE * before and -min(ends) < _RING * max(ends):
            return True
    return False


class SharpGuess:
    """The sharp picture as its spectrum suggests it, whatever the contrast.

    The spectra of scenes follow a power of the frequency f. So where the restoration x trusts the
    data, their amplitude is fitted by c·fᵖ·|H|^α, with H the transfer function of the stated blur.
    If α < 1, the picture is less blurred than stated, and x·|H|^(1−α) takes back the excess.
    """

    def __init__(self, x: Matrix, data: Matrix, psf: Matrix, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._tile = max(
            _tiles(shape), key=lambda tile: np.var(data.reshape(shape, order="F")[tile])
        )
        X, B = self._spectrum(x), self._spectrum(data)
        rows, columns = (np.arange(side) / side for side in X.shape)
        H = _transfer(psf, rows, columns)
        alpha = _share_of_blur(abs(X), abs(B), H, np.hypot(rows[:, None], columns))
        self._guess = np.copysign(
            np.maximum(abs(X) * H ** (1 - alpha), np.minimum(abs(X), abs(B))), X
        )
        self._data_error = norm((B - self._guess).ravel())

    def harm(self, x: Matrix) -> float:
        """The error of x over that of the data."""
        error = norm((self._spectrum(x) - self._guess).ravel())
        return error / self._data_error if self._data_error else math.inf if error else 0.0

    def _spectrum(self, x: Matrix) -> Matrix:
        grey = np.atleast_3d(x.reshape(self._shape, order="F")[self._tile]).mean(axis=2)
        spectrum: Matrix = dctn(grey, norm="ortho")
        return spectrum


def _tiles(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    starts = (np.unique(np.linspace(0, max(side - _TILE, 0), 3, dtype=int)) for side in shape[:2])
    return [tuple(slice(k, k + _TILE) for k in corner) for corner in itertools.product(*starts)]


def _transfer(psf: Matrix, rows: Matrix, columns: Matrix) -> Matrix:
    """|H| at the frequencies of the cosine transform, each of which mixes two diagonal waves."""
    down, across = (
        np.exp(1j * np.pi * np.outer(f, np.arange(side)))
        for f, side in zip((rows, columns), psf.shape, strict=True)
    )
    half = down @ psf
    H: Matrix = np.hypot(abs(half @ across.T), abs(half @ across.conj().T)) / math.sqrt(2)
    return H


def _share_of_blur(X: Matrix, B: Matrix, H: Matrix, frequency: Matrix) -> float:
    """α, from medians over rings of frequencies, so that a regular pattern does not count."""
    order, edges = np.argsort(frequency, axis=None)[1:], [_NARROWEST_BAND]
    while edges[-1] < len(order):
        edges.append(edges[-1] + max(_NARROWEST_BAND, edges[-1] // 4))
    bands = [order[start:end] for start, end in itertools.pairwise(edges)]
    x, b, h, f = (np.array([np.median(A.flat[k]) for k in bands]) for A in (X, B, H, frequency))
    trusted = x * h > b / 2
    trusted &= b > 0
    if np.count_nonzero(trusted) < _FEWEST_BANDS:
        return 1.0
    x, b, h, f = x[trusted], b[trusted], h[trusted], f[trusted]
    weights = np.minimum(x * h / b, 1.0)
    terms = np.column_stack([np.ones(len(f)), np.log(f), np.log(h)])
    fit = np.linalg.lstsq(terms * weights[:, None], np.log(b) * weights)[0]
    return float(np.clip(fit[2], 0.0, 1.0))
