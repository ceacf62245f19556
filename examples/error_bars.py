"""
A series with a gap
===================

A series with a gap, smoothed with error bars. They widen where the data are missing.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import lstrs
import lstrs.plot

years = np.arange(0, 12, 1 / 52)
truth = 0.02 * years**2 + np.sin(2 * np.pi * years)
measured = truth + 0.4 * np.random.default_rng(0).standard_normal(len(years))
measured = np.ma.masked_where((years > 7) & (years < 7.6), measured)

A, L = scipy.sparse.eye_array(len(years)), lstrs.difference_matrix(len(years), order=2)
result = lstrs.tikhonov(A, measured, L=L, uncertainty=True)
print(f"noise level {result.noise_level:.2f}, {result.degrees_of_freedom:.0f} degrees of freedom")

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.plot(years, measured, ".", color="0.6", markersize=3)
lstrs.plot.solution(result, truth, t=years, ax=ax).set_xlabel("years")
plt.show()
