"""Any penalty on one search space, and the transforms that solve or precondition a blur."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from tikhonov_oracle import Opaque, error, exact

import lstrs
import regtools

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
boundaries = pytest.mark.parametrize("boundary", ["reflect", "zero", "periodic"])
SLANT = np.eye(7) + np.eye(7, k=1) / 2 + 0.05
ROUND = np.exp(-np.hypot(*np.mgrid[-3:4, -3:4]))


def picture(psf, shape, boundary):
    A = lstrs.convolution(psf / psf.sum(), shape, boundary=boundary)
    x = regtools.blur(max(shape)).x[: np.prod(shape)] + 1
    b = regtools.add_noise(A @ x, 0.01)
    return A, b, x, norm(b - A @ x)


def solved(A, b, mu, L):
    normal = sp.linalg.LinearOperator(A.shape, lambda v: A.T @ (A @ v) + mu * (L.T @ (L @ v)))
    return sp.linalg.cg(normal, A.T @ b, rtol=1e-13)[0]


@boundaries
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize(
    ("psf", "shape"),
    [(ROUND, (9, 12)), (SLANT[:4], (10, 7)), (ROUND[3], (30,)), (np.ones((3, 1, 3)), (4, 5, 6))],
)
def test_small_convolutions_choose_as_their_matrix_does(boundary, order, psf, shape):
    rng = np.random.default_rng(0)
    A, n = lstrs.convolution(psf, shape, boundary=boundary), np.prod(shape)
    b, prior = A @ np.cumsum(rng.standard_normal(n)) + rng.standard_normal(n), rng.random(n)
    L = -2 * lstrs.difference_matrix(shape, order)
    options = {"L": L if order else None, "prior": prior, "weights": 3, "rule": "gcv"}
    result, dense = (lstrs.tikhonov(given, b, **options) for given in (A, A @ np.eye(n)))
    x = exact(3 * (A @ np.eye(n)), 3 * b, result.multiplier, options["L"], prior)
    assert result.success and error(result.x, x) < 1e-5 and error(result.x, dense.x) < 1e-3


@pytest.mark.parametrize("factor", [1, -1, 2.5])
def test_a_penalty_is_recognised_by_what_it_does(factor):
    A, b, _, noise = picture(ROUND, (150, 150), "reflect")
    L = factor * lstrs.difference_matrix((150, 150))
    for given in L, (L.dot, L.T.dot):
        result = lstrs.tikhonov(A, b, L=given, noise_norm=noise, weights=np.ones(len(b)))
        assert result.products <= 4 and result.misfit == pytest.approx(noise, rel=1e-6)
    assert error(result.x, solved(A, b, result.multiplier, L)) < 1e-9


@boundaries
@pytest.mark.parametrize("order", [1, 2])
def test_a_transform_preconditions_what_it_does_not_solve(boundary, order):
    A, b, x, _ = picture(SLANT, (48, 48), boundary)
    L = lstrs.difference_matrix((48, 48), order)
    ours, opaque = (lstrs.tikhonov(given, b, L=L) for given in (A, Opaque(A)))
    for result in ours, opaque:
        assert result.success and error(result.x, solved(A, b, result.multiplier, L)) < 1e-6
    assert ours.products < 0.7 * opaque.products and error(ours.x, x) < 1.1 * error(opaque.x, x)


def test_missing_pixels_of_a_blurred_picture():
    A, b, x, _ = picture(ROUND, (48, 48), "reflect")
    L, lost = lstrs.difference_matrix((48, 48)), np.random.default_rng(0).random(len(b)) < 0.2
    result = lstrs.tikhonov(A, np.ma.array(b, mask=lost), L=L)
    gradient = A.T @ (~lost * (A @ result.x - b)) + result.multiplier * (L.T @ (L @ result.x))
    assert result.success and norm(gradient) < 1e-6 * norm(A.T @ b) and error(result.x, x) < 0.15


def test_a_search_for_the_multiplier_costs_little_more_than_one_solve():
    A, b, _, noise = picture(SLANT, (48, 48), "zero")
    L = lstrs.difference_matrix((48, 48))
    found = lstrs.tikhonov(Opaque(A), b, L=L, noise_norm=noise)
    once = lstrs.tikhonov(Opaque(A), b, L=L, multiplier=found.multiplier)
    assert error(found.x, once.x) < 1e-5 and found.products < 1.4 * once.products


@pytest.mark.parametrize("goal", [{"radius": 0}, {"multiplier": np.inf}, {"noise_norm": 1e9}])
def test_the_limit_of_a_large_general_penalty_is_a_constant(goal):
    A, b, _, _ = picture(SLANT, (46, 46), "periodic")
    result = lstrs.tikhonov(Opaque(A), b, L=lstrs.difference_matrix((46, 46)), **goal)
    assert result.success and result.multiplier == np.inf
    assert error(result.x, np.full(len(b), b.mean())) < 1e-5


def test_the_search_space_keeps_to_max_vectors():
    A, b, _, noise = picture(SLANT, (120, 120), "zero")
    L = lstrs.difference_matrix((120, 120))
    tracemalloc.start()
    result = lstrs.tikhonov(Opaque(A), b, L=L, noise_norm=noise, max_vectors=16)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.iterations > 16 and peak < (16 + 30) * b.nbytes
