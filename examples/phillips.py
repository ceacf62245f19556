"""
Phillips' problem
=================

Phillips' problem, as in Figures 15 and 17 of Rojas, Santos and Sorensen (2008).

Then the same problem with noise, where the radius is not known and a rule must choose.
"""

import matplotlib.pyplot as plt
from numpy.linalg import norm

import lstrs
import lstrs.plot
import regtools

A, b, x = regtools.phillips(300)
paper = lstrs.lstrs(
    lambda v: A.T @ (A @ v),
    -(A.T @ b),
    norm(x),
    eigensolver="tchebyshev",
    tolerances=lstrs.Tolerances(radius=1e-2, hard_case=1e-4),
    correction=False,
    interior=False,
    verbose=1,
)
print(f"relative error {norm(paper.x - x) / norm(x):.2e}\n")

noisy = regtools.add_noise(b, 0.01)
chosen = lstrs.tikhonov(A, noisy)
print(f"{chosen}\nrelative error {norm(chosen.x - x) / norm(x):.2e}")

figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
lstrs.plot.solution({"LSTRS": paper}, x, ax=axes[0, 0]).set_title("No noise, known radius")
lstrs.plot.solution({"default rule": chosen}, x, ax=axes[0, 1]).set_title("1 % noise")
lstrs.plot.picard(regtools.picard(A, noisy), chosen.multiplier, ax=axes[1, 0])
lstrs.plot.rule_curve(chosen, ax=axes[1, 1])
plt.show()
