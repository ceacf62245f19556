"""
A non-negative spectrum from complex data
=========================================

The distribution of relaxation times in a cell, from its simulated impedance at 71 frequencies.

Each time τ adds a resistance over 1 + iωτ. The data are complex, and the resistances must be real
and not negative. Without that bound the two peaks ring.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs
import lstrs.plot

omega, tau = np.geomspace(1e-1, 1e6, 71), np.geomspace(1e-6, 10, 90)
A = 1 / (1 + 1j * np.outer(omega, tau))
truth = np.exp(-((np.log10(tau / 1e-4) / 0.25) ** 2)) + np.exp(-((np.log10(tau / 0.02) / 0.5) ** 2))
impedance = A @ truth + 0.03 * np.random.default_rng(0).standard_normal((71, 2)) @ [1, 1j]

results = {
    "real": lstrs.tikhonov(A, impedance, real=True),
    "non-negative": lstrs.tikhonov(A, impedance, nonnegative=True),
}

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
fitted = A @ results["non-negative"].x
left.plot(impedance.real, -impedance.imag, ".", color="0.5", label="measured")
left.plot(fitted.real, -fitted.imag, label="fit")
left.set(xlabel="Re Z (Ω)", ylabel="−Im Z (Ω)")
left.legend(frameon=False)
lstrs.plot.solution(results, truth, t=tau, ax=right).set(xlabel="τ (s)", ylabel="resistance (Ω)")
plt.show()
