"""
A function to minimise
======================

Minimise Himmelblau's function from nine starts. One is its local maximum, where the gradient is all
but zero. `trust_region` follows negative curvature, so it leaves such points.

**How to judge it.** `success` means a local minimum: the gradient is small, and the Hessian has no
negative eigenvalue. It says nothing of other minima, and this function has four. Try several
starts, and compare the values.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import lstrs


def value(point: np.ndarray) -> np.ndarray:
    x, y = point
    return (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2


def gradient(point: np.ndarray) -> np.ndarray:
    x, y = point
    first, second = x**2 + y - 11, x + y**2 - 7
    return np.array([4 * x * first + 2 * second, 2 * first + 4 * y * second])


def hessian(point: np.ndarray) -> np.ndarray:
    x, y = point
    return np.array([[12 * x**2 + 4 * y - 42, 4 * (x + y)], [4 * (x + y), 12 * y**2 + 4 * x - 26]])


figure, ax = plt.subplots(figsize=(6, 5.5), layout="constrained")
grid = np.mgrid[-5.5:5.5:200j, -5.5:5.5:200j]
ax.contour(*grid, value(grid), levels=np.geomspace(1, 1000, 14), colors="0.8", linewidths=0.8)

for start in itertools.product((-5, -0.270845, 5), (-5, -0.923039, 5)):
    result = minimize(
        value,
        start,
        method=lstrs.trust_region,
        jac=gradient,
        hess=hessian,
        options={"return_all": True},
    )
    print(f"success {result.success} in {result.nit:2} steps: {result.fun:.0e} at {result.x}")
    ax.plot(*np.transpose(result.allvecs), ".-")
    ax.plot(*result.x, "k*", markersize=12, zorder=3)
ax.set(xlabel="x", ylabel="y", aspect="equal", title="Nine paths to four minima")
plt.show()
