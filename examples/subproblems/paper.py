"""
The LSTRS paper's inverse problems
==================================

Phillips' problem and the inverse heat equation, as in Figures 8, 15 and 17 of Rojas, Santos and
Sorensen (2008). The data are simulated without noise, and the radius comes from the true solution.

**How to judge it.** The curves should lie on the truth. With noise and no known radius, call
`tikhonov(A, b)` instead.
"""

import matplotlib.pyplot as plt
from numpy.linalg import norm

import lstrs
import lstrs.plot
import regtools

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")

A, b, x = regtools.phillips(300)
result = lstrs.lstrs(
    lambda v: A.T @ (A @ v),
    -(A.T @ b),
    norm(x),
    eigensolver="tchebyshev",
    tolerances=lstrs.Tolerances(radius=1e-2, hard_case=1e-4),
    correction=False,
    interior=False,
)
print(f"Phillips: error {norm(result.x - x) / norm(x):.1e}, {result.products} products")
lstrs.plot.solution({"LSTRS": result}, x, ax=left).set_title("Phillips' problem")

A, b, x = regtools.heat(1000, kappa=1, matrix_free=True)
result = lstrs.tikhonov(A, b, radius=0.999 * norm(x), method="lstrs")
print(f"heat: error {norm(result.x - x) / norm(x):.1e}, {result.products} products")
lstrs.plot.solution({"LSTRS": result}, x, ax=right).set_title("The inverse heat equation")
plt.show()
