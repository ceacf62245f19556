"""
LSTRS beside the Krylov solvers
===============================

Five solvers on one trust-region problem, with a Hessian that has negative eigenvalues.

All reach the same global minimum. The table and the figure show what each spends on the way, in
products: multiplications of a vector by the Hessian.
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
