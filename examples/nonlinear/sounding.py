"""
A nonlinear model
=================

Find the resistivity of the ground against depth from a magnetotelluric sounding. The data are
simulated, with errors of a known size. x is the logarithm of the resistivity, which keeps that
positive.

**How to judge it.** `success` says that x is stationary, but a nonlinear model may have several
such points: start again elsewhere, and see that the answers agree. The weighted residual should
scatter by about 1. The band is that of the model linearised at x, so it is only a guide where it
is wide.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs
import lstrs.plot
import regtools

earth, sigma = regtools.sounding(), 0.04
b = earth.b + sigma * np.random.default_rng(0).standard_normal(len(earth.b))
weights, L = np.full(len(b), 1 / sigma), lstrs.difference_matrix(len(earth.x))

result, again = (
    lstrs.nonlinear_tikhonov(
        earth.forward, b, x0, earth.jac, L=L, weights=weights, uncertainty=True
    )
    for x0 in (earth.x0, earth.x0 + 2)
)
print(f"success {result.success}, {result.njev} Jacobians, noise level {result.noise_level:.2f}")
print(f"another start changes x by at most {abs(again.x - result.x).max():.0e}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
lstrs.plot.fit(result, earth.forward, b, weights=weights, ax=left)
figure.axes[-1].set_xlabel("30 apparent resistivities, then 30 phases")
lstrs.plot.solution(result, earth.x, t=earth.t + earth.t[1] / 2, xscale="log", ax=right)
right.set(xlabel="depth (m)", ylabel="ln resistivity (Ωm)")
plt.show()
