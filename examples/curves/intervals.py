"""
Guaranteed intervals
====================

Limits on local means of a blurred profile, which hold whatever the noise's distribution. The data
are simulated.

**How to judge it.** Every true mean lies in its interval, provided that the noise norm and the
radius are not understated. If the intervals are too wide to use, widen the windows.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.linalg import norm

import lstrs
import regtools

A, clean, truth = regtools.phillips(200)
b = regtools.add_noise(clean, 0.001)
limits = {"noise_norm": 1.05 * norm(b - clean), "radius": 1.05 * norm(truth)}

figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
places, centres = np.arange(200), np.arange(10, 200, 10)
for ax, width in zip(axes, (4, 12), strict=True):
    windows = np.exp(-(((places[:, None] - centres) / width) ** 2) / 2)
    windows /= windows.sum(axis=0)
    found = lstrs.interval(A, b, windows, **limits)
    print(f"window {width}: intervals up to {np.max(found.upper - found.lower):.2g} wide")
    ax.vlines(centres, found.lower, found.upper, linewidth=5, label="guaranteed interval")
    ax.plot(centres, truth @ windows, "k_", markersize=10, label="true mean")
    ax.set(title=f"Gaussian windows of width {width}", xlabel="centre")
axes[1].legend()
plt.show()
