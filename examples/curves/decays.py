"""
A sum of decays
===============

Find the distribution of relaxation times in a decay, as in NMR or light scattering. The data are
simulated, and have an unknown offset.

The distribution is smooth in log τ, so the logarithms are the `points`. A column of ones as the
`baseline` takes up the offset, which would otherwise pass for a very slow decay.

**How to judge it.** The residual should have no pattern. Decays fix the area and the position of a
peak far better than its width or its height, so report those, with errors from the draws. A peak at
an end of the grid means that the grid is too short or the baseline incomplete.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs
import lstrs.plot

seconds, tau = np.geomspace(1e-4, 10, 200), np.geomspace(3e-4, 3, 81)
decades, step = np.log10(tau), 0.05
truth = np.exp(-(((decades + 2.3) / 0.35) ** 2)) + 1.5 * np.exp(-(((decades + 0.8) / 0.35) ** 2))
A = np.exp(-seconds[:, None] / tau) * step
b = A @ truth + 0.05 + 0.003 * np.random.default_rng(0).standard_normal(200)

L = lstrs.difference_matrix(len(tau), order=2, points=decades)
result = lstrs.tikhonov(A, b, L=L, baseline=np.ones(200), nonnegative=True, draws=400)

fast = tau < 0.025
low, high = np.quantile(result.draws[fast].sum(axis=0) / result.draws.sum(axis=0), [0.025, 0.975])
print(f"fast share: {low:.3f} to {high:.3f} (95 %), truly {truth[fast].sum() / truth.sum():.3f}")
print(f"offset: {result.baseline[0]:.4f} ± {result.baseline_errors[0]:.4f}, truly 0.05")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
lstrs.plot.fit(result, A, b, t=seconds, ax=left)
figure.axes[-1].set_xlabel("time (s)")
lstrs.plot.solution(result, truth, t=tau, ax=right)
right.set(xlabel="relaxation time τ (s)", ylabel="amplitude per decade")
plt.show()
