"""
A few parameters, with spikes in the data
=========================================

Fit a decay and a peak in SI units, with no Jacobian or scaling. The data are simulated. A robust
loss discounts the spikes, and bounds keep every parameter positive and the peak within the record.

**How to judge it.** The curve should run through the bulk of the points; the spikes lift the plain
fit above it. A parameter that ends on a bound was set by that bound, and not by the data.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs

NAMES = ("amplitude, A", "rate, 1/s", "height, A", "centre, s", "width, s")
seconds = np.linspace(0, 1e-9, 200)


def current(parameters: np.ndarray) -> np.ndarray:
    amplitude, rate, height, centre, width = parameters
    peak = np.exp(-(((seconds - centre) / width) ** 2))
    return amplitude * np.exp(-rate * seconds) + height * peak


rng, truth = np.random.default_rng(0), np.array([8e-9, 4e9, 3e-9, 6e-10, 6e-11])
measured = current(truth) + 1.5e-10 * rng.standard_normal(200) + 5e-9 * (rng.random(200) < 0.1)
start, bounds = [5e-9, 2e9, 2e-9, 5.5e-10, 1e-10], (0, [np.inf, np.inf, np.inf, 1e-9, 2e-10])

plain = lstrs.least_squares(lambda x: current(x) - measured, start)
robust = lstrs.least_squares(
    lambda x: current(x) - measured, start, bounds=bounds, loss="soft_l1", f_scale=1.5e-10
)
for name, *values in zip(NAMES, plain.x, robust.x, truth, strict=True):
    print("{:<14}plain {:.2e}   robust {:.2e}   true {:.0e}".format(name, *values))

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.plot(1e9 * seconds, 1e9 * measured, ".", color="0.6", label="measured")
ax.plot(1e9 * seconds, 1e9 * current(plain.x), "--", color="#E69F00", label="plain")
ax.plot(1e9 * seconds, 1e9 * current(robust.x), color="#0072B2", label="robust, within bounds")
ax.set(xlabel="time (ns)", ylabel="current (nA)")
ax.legend(frameon=False)
plt.show()
