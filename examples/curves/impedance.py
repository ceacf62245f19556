"""
An impedance
============

Find the distribution of relaxation times in a cell from its impedance. The data are simulated.

Each time τ adds a resistance over 1 + iωτ. The data are complex, and `nonnegative` makes x real.
The series resistance and the inductance of the leads are a `baseline`, which is not penalised.

**How to judge it.** Both parts of the residual should look like noise. A trend at the highest
frequencies means that the baseline lacks a term. Trust a peak's area, which is a resistance, more
than its height.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs
import lstrs.plot

omega, tau = np.geomspace(1e-1, 1e6, 71), np.geomspace(1e-5, 1, 76)
decades = np.log10(tau)
truth = np.exp(-(((decades + 3.7) / 0.35) ** 2)) + np.exp(-(((decades + 1.7) / 0.5) ** 2))
A = 1 / (1 + 1j * np.outer(omega, tau))
leads = np.column_stack([np.ones(71), 1j * omega * 1e-6])  # per ohm, and per microhenry
noise = 0.03 * np.random.default_rng(0).standard_normal((71, 2)) @ [1, 1j]
impedance = A @ truth + leads @ [5, 2] + noise

L = lstrs.difference_matrix(len(tau))
result = lstrs.tikhonov(A, impedance, L=L, baseline=leads, nonnegative=True, draws=200)
for name, value, error in zip(
    ("Ω, truly 5", "µH, truly 2"), result.baseline, result.baseline_errors, strict=True
):
    print(f"{value:.3f} ± {error:.3f} {name}")
areas = result.draws[decades < -2.7].sum(axis=0)
print(
    f"fast peak: {areas.mean():.2f} ± {areas.std():.2f} Ω, truly {truth[decades < -2.7].sum():.2f}"
)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
lstrs.plot.fit(result, A, impedance, t=omega, ax=left).set_ylabel("Z (Ω)")
figure.axes[-1].set_xlabel("ω (rad/s)")
lstrs.plot.solution(result, truth, t=tau, ax=right).set(xlabel="τ (s)", ylabel="resistance (Ω)")
plt.show()
