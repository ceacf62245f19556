"""
Counts
======

Restore a profile from a few photons in each channel. The data are simulated. Pass the raw counts,
zeros included, and do not subtract the dark rate. If you know that rate, give it as `background`.
If not, fit it, with a column of ones as `baseline`. That needs data in which x cannot imitate a
constant, such as the tail of a decay or, here, some shielded channels.

**How to judge it.** `plot.fit` divides the residual by the root of the fit, so it should scatter by
about 1 everywhere, on the peak as on the ground. A `noise_level` well above 1 means that the data
are not pure counts, or that the model is wrong. One multiplier serves the whole profile, so the
tallest peak comes out too low, by more than its band. Its area is better known than its height.
A fitted dark rate should have a small standard error. It tends to come out low, since x ≥ 0 can
take up a chance excess of counts but no shortfall.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter1d

import lstrs
import lstrs.plot

channel, dark = np.arange(200), 0.5
truth = 40 * np.exp(-(((channel - 70) / 14) ** 2)) + 6 * np.exp(-(((channel - 140) / 18) ** 2))
A = gaussian_filter1d(np.eye(200), 4, axis=0)
rng = np.random.default_rng(0)
counts = rng.poisson(A @ truth + dark)

L = lstrs.difference_matrix(200, order=2)
result = lstrs.tikhonov(A, counts, L=L, noise="poisson", background=dark, uncertainty=True)
print(f"noise level {result.noise_level:.2f}; {np.sum(counts == 0)} channels are empty")
print(f"area of the first peak: {result.x[:105].sum():.0f}, truly {truth[:105].sum():.0f}")

# If the dark rate is unknown. No light reaches the shielded channels, so their rows of A are zero.
longer_A, longer_b = np.vstack([A, np.zeros((80, 200))]), np.append(counts, rng.poisson(dark, 80))
ones = np.ones(len(longer_b))
fitted = lstrs.tikhonov(longer_A, longer_b, L=L, noise="poisson", baseline=ones, uncertainty=True)
print(f"dark rate: {fitted.baseline[0]:.2f} ± {fitted.baseline_errors[0]:.2f}, truly {dark}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
lstrs.plot.fit(result, A, counts, background=dark, ax=left)
figure.axes[-1].set_xlabel("channel")
lstrs.plot.solution({"dark rate known": result, "dark rate fitted": fitted}, truth, ax=right)
right.set(xlabel="channel", ylabel="expected counts")
plt.show()
