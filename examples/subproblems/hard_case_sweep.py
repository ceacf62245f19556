"""
The hard case
=============

From the easy case to the hard one: what each solver spends, and how near the optimum it ends.

The overlap of g with the lowest eigenvector falls from 1e-1 to 1e-16. A Krylov method without the
certificate gets cheaper on the way, because it stops at a point that is not the global minimiser.

**How to judge it.** A solver has found the global minimum where its gap stays below 1e-6, the
tolerance. Compare products only among those.
"""

import matplotlib.pyplot as plt
import numpy as np

import lstrs
import regtools

METHODS = {
    "lstrs": {},
    "lstrs-arpack": {},
    "gltr": {},
    "ssm": {},
    "sdp": {},
    "gltr, uncertified": {"method": "gltr", "certify": False},
}
COLOURS = ("#0072B2", "#56B4E9", "#009E73", "#E69F00", "#CC79A7", "#D55E00")

overlaps = np.geomspace(1e-1, 1e-16, 16)
products, gaps = [], []
for overlap in overlaps:
    problem = regtools.hard_case(300, overlap=overlap, matrix_free=True)
    rows = lstrs.compare(*problem, methods=METHODS, rtol=1e-6).rows
    products.append([row.products for row in rows])
    gaps.append([abs(row.objective / problem.objective - 1) for row in rows])

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for ax, values, label in (
    (left, products, "products with H"),
    (right, np.maximum(gaps, 1e-16), "relative gap in the objective"),
):
    ax.set_prop_cycle(color=COLOURS, marker=list("os^vDX"))
    lines = ax.loglog(overlaps, values, markersize=4)
    ax.set(xlabel="overlap of g with the lowest eigenvector", ylabel=label)
    ax.invert_xaxis()
figure.legend(lines, METHODS, loc="outside upper center", ncols=len(METHODS))
plt.show()

for name, most, worst in zip(METHODS, np.max(products, 0), np.max(gaps, 0), strict=True):
    print(f"{name:<18} at most {most:5d} products, largest gap {worst:.0e}")
