"""
A blurred spectrum, and a peak's area
=====================================

Separate two lines that a slit has merged, and find the area of one with its error. The data are
simulated.

Each of the `draws` is a plausible spectrum. Compute what you want from each, and the spread of the
answers is its error.

**How to judge it.** The residual should look like noise, and `noise_level` should be near the
noise that you expect, here 0.005. Believe a peak only where the band lies clear of zero. The draws
assume that the penalty suits x, so their spread is too narrow for lines much sharper than these.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs
import lstrs.plot

nm, step = np.linspace(500, 550, 151, retstep=True)
truth = np.exp(-(((nm - 521) / 2.5) ** 2)) + 0.7 * np.exp(-(((nm - 528) / 2.5) ** 2))
A = np.exp(-(((nm[:, None] - nm) / 2.5) ** 2) / 2) * step / (2.5 * np.sqrt(2 * np.pi))
b = A @ truth + 0.005 * np.random.default_rng(0).standard_normal(len(nm))

result = lstrs.tikhonov(A, b, L=lstrs.difference_matrix(len(nm)), nonnegative=True, draws=400)

peak = (nm > 524.7) & (nm < 533)
areas, true_area = step * result.draws[peak].sum(axis=0), step * truth[peak].sum()
low, high = np.quantile(areas, [0.025, 0.975])
print(f"noise level {result.noise_level:.4f}")
print(f"area of the second line: {low:.2f} to {high:.2f} (95 %), truly {true_area:.2f}")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
lstrs.plot.fit(result, A, b, t=nm, ax=left)
figure.axes[-1].set_xlabel("wavelength (nm)")
lstrs.plot.solution(result, truth, t=nm, ax=middle).set_xlabel("wavelength (nm)")
right.hist(areas, bins=25)
right.axvline(true_area, color="k")
right.set(xlabel="area of the second line (black: true)", ylabel="draws")
plt.show()
