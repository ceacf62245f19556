"""
Projections
===========

Restore a 96 × 96 slice from only 20 views, with a smooth penalty and with total variation, which
keeps edges. The scan is simulated, with 1 % noise of known norm.

**How to judge it.** Both pictures fit the data equally well, so whatever differs between them comes
from the penalty. Streaks along the rays come from too few views. Total variation removes them, but
it turns slopes into steps and dims small features.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.linalg import norm

import lstrs
import lstrs.plot
import regtools

shape = 96, 96
A, b, x = regtools.tomography(96, angles=np.arange(0, 180, 9))
noisy = regtools.add_noise(b, 0.01)
noise = norm(noisy - b)
restored = {
    "Tikhonov": lstrs.tikhonov(A, noisy, L=lstrs.difference_matrix(shape), noise_norm=noise),
    "total variation": lstrs.total_variation(A, noisy, shape, noise_norm=noise, bounds=(0, 1)),
}
for name, result in restored.items():
    print(f"{name}: error {norm(result.x - x) / norm(x):.3f}, {result.products} products")

lstrs.plot.images({"true": x, **restored})
plt.show()
