"""
A subproblem to study
=====================

Five solvers on one trust-region subproblem: a shifted Laplacian, which has negative eigenvalues.
Put your own H, g and radius in its place.

**How to judge it.** The objectives should agree. A small residual `kkt` alone does not prove a
global minimum; a certificate does. Compare the cost in products, the multiplications of a vector
by H, which do not depend on the machine.
"""

import matplotlib.pyplot as plt

import lstrs
import lstrs.plot
import regtools

H, g, radius = regtools.laplacian(40)
table = lstrs.compare(H, g, radius, methods=["lstrs", "lstrs-arpack", "gltr", "ssm", "sdp"])
print(table)

figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
lstrs.plot.convergence(table, ax=ax)
plt.show()
