"""
Counts
======

Restore a profile from a few photons in each channel, over a known dark rate. The data are
simulated. Pass the raw counts, zeros included, and do not subtract the dark rate.

**How to judge it.** `plot.fit` divides the residual by the root of the fit, so it should scatter by
about 1 everywhere, on the peak as on the ground. A `noise_level` well above 1 means that the data
are not pure counts, or that the model is wrong. One multiplier serves the whole profile, so the
tallest peak comes out too low, by more than its band. Its area is better known than its height.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter1d

import lstrs
import lstrs.plot

channel, dark = np.arange(200), 0.5
truth = 40 * np.exp(-(((channel - 70) / 14) ** 2)) + 6 * np.exp(-(((channel - 140) / 18) ** 2))
A = gaussian_filter1d(np.eye(200), 4, axis=0)
counts = np.random.default_rng(0).poisson(A @ truth + dark)

L = lstrs.difference_matrix(200, order=2)
result = lstrs.tikhonov(A, counts, L=L, noise="poisson", background=dark, uncertainty=True)
print(f"noise level {result.noise_level:.2f}; {np.sum(counts == 0)} channels are empty")
print(f"area of the first peak: {result.x[:105].sum():.0f}, truly {truth[:105].sum():.0f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
lstrs.plot.fit(result, A, counts, background=dark, ax=left)
figure.axes[-1].set_xlabel("channel")
lstrs.plot.solution(result, truth, ax=right).set(xlabel="channel", ylabel="expected counts")
plt.show()
