"""Each step against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator

from lstrs._krylov.lanczos import Lanczos
from lstrs._nonlinear.jacobian import Jacobian
from lstrs._nonlinear.steps import Model, StepMethod
from lstrs._nonlinear.steps.cltr import _Opening
from lstrs._nonlinear.steps.mdtr import gill_murray
from lstrs._nonlinear.steps.ostr import can_factor

METHODS = ["ostr", "mdtr", "cgtr", "lctr", "cltr", "lstr"]


def problem(m=30, n=12, rank=12, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n)), rng.standard_normal(m)


def model_of(A, f):
    return Model(Jacobian(A), f, A.T @ f, 1e-12, 1000)


def stepper(method, A, f):
    return StepMethod(method, Jacobian(A), None, True, None)(model_of(A, f))


def best_step(A, f, radius):
    def step(t):
        return np.linalg.solve(A.T @ A + np.exp(t) * np.eye(A.shape[1]), -A.T @ f)

    return step(brentq(lambda t: norm(step(t)) - radius, -15, 30))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(30, 12, 12), (30, 12, 5), (6, 12, 6), (4, 1, 1)])
def test_steps_are_feasible_and_beat_the_cauchy_step(method, shape):
    for seed in range(5):
        A, f = problem(*shape, seed)
        step, g, newton = stepper(method, A, f), A.T @ f, np.linalg.lstsq(A, -f)[0]
        d, full = step(1e3 * norm(newton))
        assert full and A @ d == pytest.approx(A @ newton, abs=1e-7)
        for radius in norm(newton) * np.array([0.8, 0.1, 1e-3]):
            d, full = step(radius)
            cauchy = -g * min(0.89 * radius / norm(g), (norm(g) / norm(A @ g)) ** 2)
            assert not full and norm(d) <= radius * (1.1 if method == "ostr" else 1 + 1e-10)
            assert norm(A @ d + f) <= norm(A @ cauchy + f)
            if method in ("ostr", "lstr"):
                assert d == pytest.approx(best_step(A, f, norm(d)), abs=1e-7 * radius)


@pytest.mark.parametrize("offsets", [[-1, 0, 2], [-70, 0, 40]], ids=["banded", "general"])
def test_sparse_factorisations_give_the_optimal_step(offsets):
    rng = np.random.default_rng(0)
    A, f = sp.dia_array((rng.uniform(1, 2, (3, 80)), offsets), (90, 80)).tocsr(), rng.random(90)
    d, _ = stepper("ostr", A, f)(0.5)
    assert 0.5 <= norm(d) <= 0.55 and d == pytest.approx(best_step(A.toarray(), f, norm(d)))


def test_a_dense_row_rules_out_a_factorisation():
    identity = sp.eye_array(20_000, format="csr")
    assert can_factor(Jacobian(identity))
    assert not can_factor(Jacobian(sp.csr_array(sp.vstack([identity, np.ones((1, 20_000))]))))


@pytest.mark.parametrize(("method", "most"), [("ostr", 0), ("mdtr", 7), ("cltr", 0), ("lstr", 2)])
def test_a_rejected_step_reuses_its_work(method, most):
    (A, f), calls = problem(), []

    def counted(M):
        return lambda v: calls.append(1) or M @ v

    step = stepper(method, LinearOperator(A.shape, counted(A), counted(A.T), dtype=float), f)
    length = norm(step(1e6)[0])
    calls.clear()
    step(0.9 * length if method == "mdtr" else 0.01 * length)
    assert len(calls) <= most


def test_cg_yields_the_lanczos_matrix_and_vectors():
    model = model_of(*problem())
    opening, lanczos = _Opening(model, 5), Lanczos(model.A.normal, model.g, 6)
    for _ in range(5):
        lanczos.step()
    assert opening.T.diagonal == pytest.approx(lanczos.alphas)
    assert opening.T.off_diagonal == pytest.approx(lanczos.betas[:4])
    assert opening.basis == pytest.approx(np.array([lanczos.basis[k] for k in range(5)]))


@pytest.mark.parametrize(("rank", "shift"), [(12, 0), (5, 0), (12, -20)])
def test_gill_murray_adds_a_diagonal_and_only_at_need(rank, shift):
    A, _ = problem(rank=rank)
    B = A.T @ A + shift * np.eye(12)
    L = gill_murray(B, np.full(12, 1e-8))
    E = L @ L.T - B
    assert abs(E - np.diag(E.diagonal())).max() < 1e-10 and E.diagonal().min() > -1e-10
    assert L.diagonal().min() > 0.99e-4 and (E.max() < 1e-10) == (np.linalg.eigvalsh(B)[0] > 1e-8)
