"""
A blur of unknown width
=======================

Fit a kernel's own parameter beside x. The logarithm of the blur's width is one more unknown, and L
has a column of zeros for it, so it is not penalised. The data are simulated.

One blurred record cannot tell a wide blur from a smooth x, so something else must fix the width.
Here the sample is known to end sharply, and the signal that spills beyond its ends shows the blur.

**How to judge it.** The width should have a small standard error, and be the same from a start on
either side. If it follows the start or the multiplier, the data do not determine it: measure it.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import lstrs
import lstrs.plot

sample, detector = (np.arange(60) + 0.5) / 60, np.linspace(-0.25, 1.25, 150)


def forward(unknowns: np.ndarray) -> np.ndarray:
    profile, width = unknowns[:-1], np.exp(unknowns[-1])
    kernel = np.exp(-(((detector[:, None] - sample) / width) ** 2) / 2)
    return kernel @ profile / (60 * width * np.sqrt(2 * np.pi))


truth = 1 + 0.8 * np.exp(-(((sample - 0.35) / 0.1) ** 2)) - 0.5 * np.sin(3 * sample) ** 8
b = forward(np.append(truth, np.log(0.06))) + 0.005 * np.random.default_rng(0).standard_normal(150)

L = lstrs.difference_matrix(60, order=2) @ scipy.sparse.eye_array(60, 61)
for guess in (0.03, 0.12):
    start = np.append(np.ones(60), np.log(guess))
    result = lstrs.nonlinear_tikhonov(forward, b, start, L=L, uncertainty=True)
    width = np.exp(result.x[-1])
    print(f"from {guess}: width {width:.4f} ± {width * result.standard_errors[-1]:.4f}, truly 0.06")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
lstrs.plot.fit(result, forward, b, t=detector, ax=left)
figure.axes[-1].set_xlabel("position on the detector")
lstrs.plot.solution({"found": result}, truth, t=sample, entries=slice(-1), ax=right)
right.set_xlabel("position in the sample")
plt.show()
