"""The linear test problems, their matrix-free forms, and noise."""

import numpy as np
import pytest
import scipy.ndimage
from numpy.linalg import norm
from scipy.integrate import dblquad

import regtools

# wᵀA(1/w), wᵀb and wᵀx for w = √(1, 2, …), from the output of Hansen's Regularization Tools 4.1.
TOOLBOX = [
    ("heat", (28, 1), 12.7281488896, 4.2245245981, 4.61688646439),
    ("heat", (28, 5), 25.5372283261, 5.16532199739, 4.61688646439),
    ("phillips", (28,), 157.948578798, 207.696905686, 34.7619104193),
    ("shaw", (28,), 66.4605716706, 204.376946858, 93.8962813733),
    ("baart", (28,), 123.171649511, 56.9791913541, 22.1428841133),
    ("foxgood", (28,), 25.225100545, 47.1409548504, 60.1257852762),
    ("wing", (28,), 9.87669408986, 2.71565217276, 7.16012899095),
    ("spikes", (28,), 79.2619211143, 565.231199169, 201.385915063),
    ("ursell", (28,), 17.6738781525, 19.1288679345, 0),
    ("deriv2", (28, 1), -2.46383701924, -0.845185337393, 11.3627053731),
    ("deriv2", (28, 2), -2.46383701924, -2.80764699182, 35.8455511073),
    ("deriv2", (28, 3), -2.46383701924, -0.511244868173, 4.9224480455),
    ("gravity", (28, 1), 184.542302146, 398.457667488, 57.4204314061),
    ("gravity", (28, 2), 184.542302146, 825.810973492, 124.645882938),
    ("gravity", (28, 3), 184.542302146, 776.802500919, 120.52645536),
    ("i_laplace", (28, 1), 19.3894240385, 20.5588179947, 6.69554043992),
    ("i_laplace", (28, 2), 19.3894240385, 5.24839183241, 94.5249143936),
    ("i_laplace", (28, 3), 19.3894240385, 7.91228765714, 33.5414688697),
    ("i_laplace", (28, 4), 19.3894240385, 2.17942232769, 92.8381224861),
    ("blur", (16, 3, 0.7), 244.177779916, 1605.88204961, 1621.62181462),
    ("blur", (16, 5, 1.5), 225.636621817, 1554.31143407, 1621.62181462),
    ("blur", (15, 3, 0.7), 213.897076168, 1491.73415631, 1520.18805128),
    ("gravity", (16, 1, -0.5, 1.5, 0.5), 31.4249916094, 48.7633989354, 25.2897433844),
    ("wing", (16, 0.2, 0.7), 5.66079684723, 2.15193089077, 5.40965965165),
    ("spikes", (28, 8), 36.5641159802, 294.71064744, 196.696178976),
    ("spikes", (25, 5), 62.0950407248, 449.753231902, 183.947161775),
]


@pytest.mark.parametrize(("name", "arguments", "of_A", "of_b", "of_x"), TOOLBOX)
def test_agrees_with_the_toolbox(name, arguments, of_A, of_b, of_x):
    A, b, x = getattr(regtools, name)(*arguments)
    w = np.sqrt(np.arange(1, len(b) + 1))
    ours = [w @ (A @ (1 / w)), w @ b, 0 if x is None else w @ x]
    np.testing.assert_allclose(ours, [of_A, of_b, of_x], rtol=2e-11)


@pytest.mark.parametrize("name", ["heat", "phillips", "gravity", "deriv2", "ursell", "blur"])
@pytest.mark.parametrize("n", [4, 12])
def test_matrix_free_form_is_the_matrix(name, n):
    make = getattr(regtools, name)
    explicit, free = make(n), make(n, matrix_free=True)
    identity = np.eye(len(free.b))
    A = explicit.A @ identity
    np.testing.assert_allclose(free.A @ identity, A, atol=1e-14 * norm(A))
    np.testing.assert_allclose(free.A.T @ identity, A.T, atol=1e-14 * norm(A))
    np.testing.assert_allclose(free.b, explicit.b, atol=1e-14 * norm(explicit.b))


def test_shifted_gravity_is_toeplitz_but_not_symmetric():
    A, free = (regtools.gravity(9, a=0.5, b=1.5, matrix_free=f).A for f in (False, True))
    t = (np.arange(9) + 0.5) / 9
    np.testing.assert_allclose(A, 0.25 / 9 / (0.25**2 + (0.5 + t[:, None] - t) ** 2) ** 1.5)
    np.testing.assert_allclose(free.T @ np.eye(9), A.T)


def test_entries_keep_their_digits_at_a_large_order():
    n = 100_000
    entry = (regtools.ursell(n, matrix_free=True).A @ np.eye(1, n)[0])[0]
    exact = n * dblquad(lambda s, t: 1 / (1 + s + t), 0, 1 / n, 0, 1 / n)[0]
    assert entry == pytest.approx(exact, rel=1e-12, abs=0)
    A, b, x = regtools.phillips(n, matrix_free=True)
    assert norm(A @ x - b) < 1e-9 * norm(b)


def test_laplace_weights_survive_where_they_underflow():
    problem = regtools.i_laplace(400)
    assert problem.A.any(axis=0).all() and (np.diff(problem.t) > 0).all()
    assert norm(problem.A @ problem.x - problem.b) < 1e-9 * norm(problem.b)


@pytest.mark.parametrize("N", range(1, 8))
def test_tiny_images_exist(N):
    A, b, x = regtools.blur(N, band=9)
    assert A.shape == (N * N, N * N) and x.max() <= 4 and np.array_equal(b, A @ x)


@pytest.mark.parametrize(("boundary", "mode"), [("zero", "constant"), ("reflect", "reflect")])
@pytest.mark.parametrize("shape", [(3, 4), (1, 5), (11, 9)])
@pytest.mark.parametrize("separable", [False, True])
def test_blurring_an_image_is_convolution(boundary, mode, shape, separable):
    rng = np.random.default_rng(0)
    image, psf = rng.random((7, 6, 3)), rng.random(shape)
    psf = np.outer(psf[:, 0], psf[0]) if separable else psf
    problem = regtools.blur_image(image, psf=psf, boundary=boundary)
    expected = scipy.ndimage.convolve(image, psf[:, :, None], mode=mode)
    np.testing.assert_allclose(problem.b.reshape(problem.image_shape, order="F"), expected)
    np.testing.assert_allclose((problem.A @ np.eye(42)).T, problem.A.T @ np.eye(42), atol=1e-13)


def test_the_gaussian_keeps_brightness():
    image = np.random.default_rng(0).integers(0, 256, (20, 30), dtype=np.uint8)
    b = regtools.blur_image(image, sigma=1.5, boundary="reflect").b
    np.testing.assert_allclose(b, scipy.ndimage.gaussian_filter(1.0 * image, 1.5).ravel("F"))


def test_noise_has_its_level_and_follows_its_seed():
    b = np.arange(12.0).reshape(3, 4)
    noisy = regtools.add_noise(b, 0.03)
    assert norm(noisy - b) == pytest.approx(0.03 * norm(b))
    assert np.array_equal(noisy, regtools.add_noise(b, 0.03))
    assert not np.array_equal(noisy, regtools.add_noise(b, 0.03, seed=1))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: regtools.heat(10**6), "8 TB.*matrix_free=True"),
        (lambda: regtools.heat(10**14, matrix_free=True), "smaller n"),
        (lambda: regtools.shaw(10**7), "of memory"),
        (lambda: regtools.blur(2000, band=500), "matrix_free=True"),
        (lambda: regtools.phillips(30), "multiple of 4.*32"),
        (lambda: regtools.heat(10.0), "n must be an integer"),
        (lambda: regtools.heat(10, kappa=0), "kappa must be above 0"),
        (lambda: regtools.deriv2(10, 4), "example must be from 1 to 3"),
        (lambda: regtools.gravity(10, b=2, matrix_free=True), "b - a = 1"),
        (lambda: regtools.wing(10, 0.7, 0.2), "t2 must be at least"),
        (lambda: regtools.spikes(3), "n must be at least 5"),
        (lambda: regtools.blur_image(np.ones(4)), "2-D or 3-D"),
        (lambda: regtools.blur_image([[np.nan]]), "image must be finite"),
        (lambda: regtools.blur_image([[1]], psf=[[0]]), "psf is zero"),
        (lambda: regtools.blur_image([[1]], sigma=1, psf=[[1]]), "not both"),
        (lambda: regtools.add_noise([1j], 0.1), "complex"),
        (lambda: regtools.add_noise([1], -0.1), "level must be at least 0"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
