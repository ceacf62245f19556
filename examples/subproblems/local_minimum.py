"""
The other local minimum
=======================

The local minimum that is not global, as g nears the hard case.

It lies across the sphere from the global one, and a local method can converge to it. It appears
once g's part along the lowest eigenvector is small enough. As that part vanishes, the two
multipliers close in on −δ₁ from either side, and the two values meet: both are then global.

**How to judge it.** A multiplier below −δ₁, here 2, marks a point that is not the global minimum.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs
import lstrs.plot

H, radius = np.diag([-2.0, -0.5, 2.0, 3.0]), 1.5
parts = np.geomspace(1.0, 1e-5, 41)

rows = []
for part in parts:
    g = [part, 1.0, 1.0, 1.0]
    found, best = lstrs.diagnose(H, g, radius), lstrs.solve(H, g, radius)
    if found.local_minimum is None:
        rows.append((best.multiplier, np.nan, np.nan))
    else:
        rows.append(
            (best.multiplier, found.local_multiplier, found.local_objective - best.objective)
        )
multipliers, local_multipliers, gaps = np.transpose(rows)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
found = lstrs.diagnose(H, [0.2, 1.0, 1.0, 1.0], radius)
print(found)
lstrs.plot.secular(found, ax=left)
left.set_title("a part of 0.2")
middle.semilogx(parts, multipliers, color="#0072B2", label="global minimum")
middle.semilogx(parts, local_multipliers, "--", color="#D55E00", label="other local minimum")
middle.set_ylabel("multiplier μ")
middle.legend()
right.loglog(parts, gaps, "--", color="#D55E00")
right.set_ylabel("its objective above the global one")
for ax in middle, right:
    ax.set(xlabel="part of g along the lowest eigenvector", xlim=(parts[0], parts[-1]))
plt.show()
