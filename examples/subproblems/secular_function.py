"""
The secular function
====================

The secular function and the iterates of LSTRS, after Figures 1 and 2 of its paper.

The line α − λ meets φ at the eigenvalues of the bordered matrix. LSTRS moves the line until the
leftmost meeting is where φ has slope radius². Near the hard case that is beside a pole.

**How to judge it.** The solution is global if it lies to the left of every pole, or on the first.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs
import lstrs.plot

H = np.diag([-2.0, -0.5, 2.0, 3.0])
problems = [([1.0, 1.0, 1.0, 1.0], 1.5), ([0.001, 1.0, 1.0, 1.0], 1.5)]

figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
for ax, (g, radius) in zip(axes, problems, strict=True):
    diagnosis = lstrs.diagnose(H, g, radius)
    print(diagnosis)
    lstrs.plot.secular(diagnosis, lstrs.lstrs(H, g, radius, eigensolver="dense"), ax=ax)
    ax.set_title(f"the {diagnosis.case.replace('_', ' ')} case")
plt.show()
