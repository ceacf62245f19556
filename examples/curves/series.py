"""
A noisy series
==============

Smooth a series and fill its gaps. A is the identity, and L penalises curvature.

The data are weekly means of CO₂ at Mauna Loa (C. D. Keeling and T. P. Whorf, Carbon Dioxide
Information Analysis Center, 2004; public domain), as statsmodels ships them.

**How to judge it.** The residual should look like noise, with no season left in it. The band
should widen in the gaps. Neighbouring weeks share their weather, so the noise is declared
correlated; otherwise the curve would follow some of it.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from statsmodels.datasets import co2

import lstrs
import lstrs.plot

record = co2.load().data["co2"]["1962":"1967"]
years = np.asarray(record.index.year + record.index.day_of_year / 365.25)
b = np.ma.masked_invalid(record.to_numpy())

A, L = scipy.sparse.eye_array(len(b)), lstrs.difference_matrix(len(b), order=2)
result = lstrs.tikhonov(A, b, L=L, noise="correlated", uncertainty=True)
print(f"noise {result.noise_level:.2f} ppm, with a correlation of {result.correlation:.2f}")
print(f"{result.degrees_of_freedom:.0f} degrees of freedom from {b.count()} data")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
lstrs.plot.solution(result, t=years, ax=left).set(xlabel="year", ylabel="CO₂ (ppm)")
lstrs.plot.fit(result, A, b, t=years, ax=right)
figure.axes[-1].set_xlabel("year")
plt.show()
