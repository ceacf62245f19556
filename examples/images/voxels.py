"""
Many voxels
===========

Invert a decay in every voxel of a slice, and map the share of its fast component, as in imaging
myelin water. The data are simulated.

Each voxel is a column of b, and all are solved in one call. `joint=True` gives them one multiplier,
so that differences across the map come from the data and not from the smoothing.

**How to judge it.** The map of the residual should be flat, at about the noise, here 0.002. Anatomy
in it means that the model fails there. Smoothing biases the shares alike, so trust contrasts more
than levels.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs

echoes, t2 = 10.0 * np.arange(1, 33), np.geomspace(10, 300, 30)  # in milliseconds
A = np.exp(-echoes[:, None] / t2)
peaks = np.exp(-((np.log(t2[:, None] / [20, 90]) / 0.3) ** 2))
peaks /= peaks.sum(axis=0)

down, across = np.mgrid[-1:1:20j, -1:1:20j]
share = 0.1 + 0.15 * (np.hypot(down, across) < 0.75) - 0.2 * (np.hypot(down, across - 0.3) < 0.25)
B = A @ peaks @ [share.ravel(), 1 - share.ravel()]
B += 0.002 * np.random.default_rng(0).standard_normal(B.shape)

result = lstrs.tikhonov(A, B, nonnegative=True, joint=True)
found = (result.x[t2 < 40].sum(axis=0) / result.x.sum(axis=0)).reshape(share.shape)
residual = (B - A @ result.x).std(axis=0).reshape(share.shape)
print(f"{B.shape[1]} voxels; error of the share {np.mean(found - share):.3f}", end=" ")
print(f"± {np.std(found - share):.3f}")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
maps = {"true share": (share, 0.3), "found": (found, 0.3), "residual": (residual, 0.004)}
for ax, (title, (values, top)) in zip(axes, maps.items(), strict=True):
    figure.colorbar(ax.imshow(values, vmin=0, vmax=top))
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
