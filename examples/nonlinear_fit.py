"""Fit a decay and a peak in SI units, with no Jacobian and no scaling by hand.

The parameters span twenty orders of magnitude, and the residuals are nanoamperes.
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


truth = np.array([8e-9, 4e9, 3e-9, 6e-10, 6e-11])
measured = current(truth) + 1.5e-10 * np.random.default_rng(0).standard_normal(seconds.size)
start = np.array([5e-9, 2e9, 2e-9, 5.5e-10, 1e-10])

result = lstrs.least_squares(lambda x: current(x) - measured, start, verbose=1)

# Standard errors from the Jacobian, with its columns scaled so that the inverse is accurate.
variance = 2 * result.cost / (seconds.size - start.size)
errors = abs(result.x) * np.linalg.norm(np.linalg.pinv(result.jac * result.x), axis=1)
for name, value, error, true in zip(NAMES, result.x, errors * variance**0.5, truth, strict=True):
    print(f"{name:<14}{value:.3e} ± {error:.1e}   true {true:.0e}")

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.plot(1e9 * seconds, 1e9 * measured, ".", color="0.6", label="measured")
axes.plot(1e9 * seconds, 1e9 * current(start), "--", color="#E69F00", label="start")
axes.plot(1e9 * seconds, 1e9 * current(result.x), color="#0072B2", label="fit")
axes.set(xlabel="time (ns)", ylabel="current (nA)")
axes.legend(frameon=False)
figure.savefig("nonlinear_fit.png", dpi=150)
