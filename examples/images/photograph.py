"""
A blurred picture
=================

Restore a photograph whose blur is known. The picture is the U.S. Navy's portrait of Grace Hopper,
from Matplotlib's sample data. The blur and the noise of 1 % are simulated.

**How to judge it.** The residual should be an even grain, with at most a trace of the sharpest
edges, as here. Clear outlines in it mean too much smoothing or a wrong blur. Strong ripples beside
the edges of the result mean that the blur was guessed too wide.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from numpy.linalg import norm

import lstrs
import lstrs.plot
import regtools

with get_sample_data("grace_hopper.jpg") as file:
    colour = plt.imread(file)[:512, :512] / 255
photograph = colour.reshape(256, 2, 256, 2, 3).mean(axis=(1, 3, 4))
shape, truth = photograph.shape, photograph.ravel(order="F")

bell = np.exp(-((np.arange(-8, 9) / 2.0) ** 2) / 2)
A = lstrs.convolution(np.outer(bell, bell) / bell.sum() ** 2, shape)
b = regtools.add_noise(A @ truth, 0.01)

result = lstrs.tikhonov(A, b, L=lstrs.difference_matrix(shape))
for name, x in ("blurred", b), ("restored", result.x):
    print(f"{name}: error {norm(x - truth) / norm(truth):.3f}")

figure, (top, bottom) = plt.subplots(2, figsize=(10, 7), layout="constrained")
lstrs.plot.images({"true": truth, "blurred": b, "restored": result}, limits=(0, 1), ax=top)
lstrs.plot.fit(result, A, b, shape=shape, ax=bottom)
plt.show()
