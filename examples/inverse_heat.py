"""
The inverse heat equation
=========================

The inverse heat equation, as in Figure 8 of Rojas, Santos and Sorensen (2008).

Then with noise: plain, with a penalty on roughness, and with x ≥ 0.
"""

import matplotlib.pyplot as plt
from numpy.linalg import norm

import lstrs
import lstrs.plot
import regtools

A, b, x = regtools.heat(1000, kappa=1, matrix_free=True)
bounded = {"LSTRS": lstrs.tikhonov(A, b, radius=0.999 * norm(x), method="lstrs")}

noisy = regtools.add_noise(b, 0.01)
noise = norm(noisy - b)
smooth = lstrs.difference_matrix(1000, order=1)
fitted = {
    "plain": lstrs.tikhonov(A, noisy, noise_norm=noise),
    "first differences": lstrs.tikhonov(A, noisy, noise_norm=noise, L=smooth),
    "non-negative": lstrs.tikhonov(A, noisy, noise_norm=noise, nonnegative=True),
}
for name, result in (bounded | fitted).items():
    print(f"{name:18} error {norm(result.x - x) / norm(x):.3f}, {result.products} products")

figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
lstrs.plot.solution(bounded, x, ax=axes[0]).set_title("No noise, a bound on the norm")
lstrs.plot.solution(fitted, x, ax=axes[1]).set_title("1 % noise of known norm")
lstrs.plot.l_curve(lstrs.tikhonov(A, noisy, rule="l_curve"), ax=axes[2])
plt.show()
