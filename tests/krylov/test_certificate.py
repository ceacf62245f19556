"""The certificate keeps its stated probability, and the Lanczos process its recurrence."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.stats import binom

import lstrs
from lstrs._krylov.certificate import Certificate
from lstrs._krylov.lanczos import Forecast, Lanczos, power_times
from lstrs._krylov.metric import EUCLIDEAN, Metric
from lstrs._krylov.window import Window


def run(product, start, steps, limit=0):
    process = Lanczos(product, start, limit)
    while process.steps < steps and not process.exhausted:
        process.step()
    return process


def passes(d, probability, seed, metric=EUCLIDEAN, multiplier=0.0):
    rng = np.random.default_rng(seed)
    certificate = Certificate(d.__mul__, len(d), rng, probability, metric=metric)
    while not certificate.settled(multiplier, 1e-8):
        certificate.step()
    return not certificate.refutes(multiplier)


def test_a_hidden_eigenvalue_survives_no_more_often_than_stated():
    # The rest of the spectrum is a tight cluster, which makes the bound nearly sharp.
    d = np.r_[-1e-3, np.linspace(0.9, 1.1, 199)]
    survived = sum(passes(d, 0.2, seed) for seed in range(500))
    assert 0 < survived <= 0.2 * 500
    assert not any(passes(d, 1e-6, seed) for seed in range(100))


@pytest.mark.parametrize("weight", [1e-12, 1.0, 1e12])
def test_no_metric_hides_an_eigenvalue_more_often_than_stated(weight):
    # M has the condition 1e24. With the weight 1 and λ near −μ, the bound is nearly sharp.
    m = np.r_[weight, np.geomspace(1e-12, 1e12, 49)]
    d, metric = m * np.r_[-1.001, np.linspace(0.9, 1.1, 49)], Metric(m.__rtruediv__)
    survived = sum(passes(d, 0.2, seed, metric, 1.0) for seed in range(200))
    assert survived <= binom.ppf(0.999, 200, 0.2) and (survived > 0) == (weight == 1)
    assert not any(passes(d, 1e-4, seed, metric, 1.0) for seed in range(30))


def test_a_metric_does_not_hide_a_null_vector_from_a_negative_multiplier():
    m = np.geomspace(1e14, 1, 50)
    d, metric = m * np.r_[0, np.linspace(1.9, 2.1, 49)], Metric(m.__rtruediv__)
    assert not any(passes(d, 1e-4, seed, metric, -1.0) for seed in range(30))
    assert passes(d + 1.5 * m, 1e-4, 0, metric, -1.0)


def test_the_certificate_keeps_the_gain_of_a_preconditioner():
    m, calls = np.geomspace(1, 1e6, 2000), []
    H, g = sp.diags_array(m * np.linspace(1, 2, 2000)), np.cos(np.arange(2000))

    def applications(certify):
        calls.clear()
        result = lstrs.gltr(
            H, g, 1e3, M_inverse=lambda v: calls.append(0) or v / m, certify=certify
        )
        assert result.certified == certify and norm(H @ result.x + g) <= 1e-5 * norm(g)
        return len(calls)

    assert applications(True) <= 3 * applications(False)


def test_a_semidefinite_matrix_is_never_refuted():
    assert all(passes(np.arange(50.0), 1e-4, seed) for seed in range(30))


@pytest.mark.parametrize("d", [np.geomspace(1e-8, 1, 200), np.linspace(-1, 1, 200)])
def test_a_stored_basis_stays_orthogonal(d):
    process = run(d.__mul__, np.ones(200), 250, limit=300)
    V = np.array([process.basis[j] for j in range(process.steps)])
    y = np.cos(np.arange(process.steps))
    assert process.steps == 200
    assert abs(V @ V.T - np.eye(200)).max() <= 1e-10
    assert norm(process.image(y) - d * (y @ V)) <= 1e-11 * norm(y)


def test_no_reorthogonalisation_while_nothing_has_converged():
    d = np.linspace(-1, 1, 20_000)
    assert not run(d.__mul__, np.ones(len(d)), 100, limit=101).reorthogonalised


def test_the_forecast_gives_the_residuals_of_cg_and_minres():
    d, b = np.linspace(0.1, 3, 80), np.cos(np.arange(80))
    process = run(d.__mul__, b, 12, limit=13)
    V = np.array([process.basis[j] for j in range(12)]).T
    image = (d + 0.5)[:, None] * V
    cg = b - image @ np.linalg.solve(V.T @ image, V.T @ b)
    minres = b - image @ np.linalg.lstsq(image, b)[0]
    forecast = Forecast(process, 0.5)
    assert forecast.residual == pytest.approx(norm(cg) / norm(b))
    assert forecast.least_residual == pytest.approx(norm(minres) / norm(b))
    assert not Forecast(process, -0.5).definite


@pytest.mark.parametrize("exponent", [0.5, -0.5])
def test_square_roots(exponent):
    d, v = np.geomspace(1e-3, 1, 150), np.cos(np.arange(150))
    expected = d**exponent * v
    assert norm(power_times(d.__mul__, v, exponent, "A") - expected) <= 1e-11 * norm(expected)


def test_a_window_gives_the_lowest_eigenvector_to_four_digits():
    d = np.r_[-1.02, np.linspace(-1, 1, 999)]
    process, window = Lanczos(d.__mul__, np.ones(1000)), Window(np.empty((12, 1000)))
    for _ in range(120):
        v, beta = process.vector, process.betas[-1] if process.steps else 0.0
        process.step()
        window.append(v, process.alphas[-1], beta)
    assert norm(window.lowest()[1:]) <= 1e-4
