"""
A monotone curve at uneven points
=================================

Fit a calibration curve that is known to rise. The simulated readings come in no order, and some
concentrations were measured more than once. So x lies on the distinct concentrations, and A picks
the one of each reading. The weights are 1/σ.

From the shell, the same fit is ``lstrs tikhonov identity table.csv:signal --points
table.csv:concentration --weights table.csv:weight --monotone``.

**How to judge it.** The weighted residual should scatter by about 1 everywhere, and `noise_level`
be near 1. Compare the fit without the constraint: it should fit the data hardly better, and fall
only by about the width of the band. If the constraint leaves a flat stretch with a residual of one
sign and then the other, the data do fall there, and the curve is not monotone.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint

import lstrs
import lstrs.plot


def response(concentration: np.ndarray) -> np.ndarray:
    return 2 * concentration**3 / (concentration**3 + 25**3)


rng = np.random.default_rng(0)
concentration = np.round(rng.uniform(0, 10, 90) ** 2)
sigma = 0.03 + 0.03 * response(concentration)
b = response(concentration) + sigma * rng.standard_normal(90)

grid, places = np.unique(concentration, return_inverse=True)
A = scipy.sparse.eye_array(len(grid), format="csr")[places]
L = lstrs.difference_matrix(len(grid), order=2, points=grid)
rising = LinearConstraint(lstrs.difference_matrix(len(grid)), 0, np.inf)
result = lstrs.tikhonov(A, b, L=L, weights=1 / sigma, constraints=rising, draws=200)
free = lstrs.tikhonov(A, b, L=L, weights=1 / sigma, multiplier=result.multiplier)
print(f"noise level {result.noise_level:.2f}")
print(f"misfit {result.misfit:.2f}; without the constraint {free.misfit:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
lstrs.plot.fit(result, A, b, weights=1 / sigma, t=concentration, ax=left)
figure.axes[-1].set_xlabel("concentration")
lstrs.plot.solution({"rising": result, "free": free}, response(grid), t=grid, ax=right)
right.set(xlabel="concentration", ylabel="signal")
plt.show()
