"""
A blurred photograph
====================

Restore a 256 x 256 photograph at 1 % noise, after Figure 9 of Rojas, Santos and Sorensen (2008).

The picture is the U.S. Navy's portrait of Grace Hopper, from Matplotlib's sample data.
"""

import matplotlib.pyplot as plt
from matplotlib.cbook import get_sample_data
from numpy.linalg import norm

import lstrs
import lstrs.plot
import regtools

with get_sample_data("grace_hopper.jpg") as file:
    colour = plt.imread(file)[:512, :512] / 255
photograph = colour.reshape(256, 2, 256, 2, 3).mean(axis=(1, 3, 4))

A, b, x = regtools.blur_image(photograph, sigma=2.0, boundary="reflect")
noisy = regtools.add_noise(b, 0.01)
restored = {
    "LSTRS, a bound on the norm": lstrs.tikhonov(A, noisy, radius=0.99 * norm(x), method="lstrs"),
    "nothing given": lstrs.tikhonov(A, noisy),
}
print(f"blurred and noisy: error {norm(noisy - x) / norm(x):.3f}")
for name, result in restored.items():
    print(f"{name}: error {norm(result.x - x) / norm(x):.3f}, {result.products} products")

lstrs.plot.images({"true": x, "blurred, 1 % noise": noisy, **restored})
plt.show()
