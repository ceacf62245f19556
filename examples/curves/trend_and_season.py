"""
Trend and season
================

Split a series into a smooth trend and a season that may change slowly. x holds both, one after the
other, and A adds them. Each of the `penalties` gets a multiplier of its own.

The data are monthly means of CO₂ at Mauna Loa (C. D. Keeling and T. P. Whorf, Carbon Dioxide
Information Analysis Center, 2004; public domain), from the weekly ones that statsmodels ships.

**How to judge it.** No yearly cycle should be left in the trend's growth or in the residual, and
the season should stay centred on zero.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from statsmodels.datasets import co2

import lstrs

record = co2.load().data["co2"].resample("MS").mean()
years = np.asarray(record.index.year + (record.index.month - 0.5) / 12)
b, n = np.ma.masked_invalid(record.to_numpy()), len(record)

trend_of, season_of = scipy.sparse.eye_array(n, 2 * n), scipy.sparse.eye_array(n, 2 * n, k=n)
curvature = lstrs.difference_matrix(n, order=2)
yearly_sum = sum(scipy.sparse.eye_array(n - 11, n, k=month) for month in range(12))
result = lstrs.tikhonov(
    trend_of + season_of, b, penalties=[curvature @ trend_of, yearly_sum @ season_of]
)
trend, season = result.x.reshape(2, n)
print("multipliers of the trend and the season:", result.multiplier.round(1))

figure, axes = plt.subplots(4, sharex=True, figsize=(9, 7), layout="constrained")
axes[0].plot(years, b, ".", color="0.6", markersize=3)
axes[0].plot(years, trend)
axes[1].plot(years, np.gradient(trend, years))
axes[2].plot(years, season)
axes[3].plot(years, b - trend - season, ".", color="0.4", markersize=3)
labels = "trend (ppm)", "growth (ppm/year)", "season (ppm)", "residual (ppm)"
for ax, label in zip(axes, labels, strict=True):
    ax.set_ylabel(label)
axes[3].set_xlabel("year")
plt.show()
