"""The Golub-Kahan process, the projected problem and the secular iterations."""

import numpy as np
import pytest
import scipy.sparse as sp
from least_squares.svd_reference import error, example
from numpy.linalg import norm

import lstrs
import regtools
from lstrs._core.operators import as_operator
from lstrs._krylov.golub_kahan import GolubKahan, drive
from lstrs._least_squares.objectives import LinearObjective, PlainMisfit, SquaredMisfit, TrustRegion
from lstrs._multiplier.bidiagonal import Bidiagonal, Damped, Recurrence


def advanced(A, b, steps, **options):
    A, process = as_operator(A, "A"), GolubKahan(b, A.shape[1], **options)
    drive(A, process.start())
    while process.steps < steps and not process.exhausted:
        drive(A, process.extend())
    return process


def test_basis_stays_orthogonal_and_projects_a():
    A, b, _ = regtools.heat(100)
    process = advanced(A, b, 40)
    V = np.array([process.basis[j] for j in range(40)]).T
    B = np.eye(41, 40) * process.alphas[:40] + np.eye(41, 40, -1) * process.betas[1:]
    assert norm(V.T @ V - np.eye(40)) < 1e-8 and error(B.T @ B, V.T @ A.T @ A @ V) < 1e-8


def test_mild_blur_is_not_reorthogonalised():
    A, b, _ = regtools.blur(64)
    assert not advanced(A, b, 40).swept(np.ones(41)).any()


def test_invariant_space_is_exhausted():
    process = advanced(np.diag([1.0, 2, 3, 4]), np.array([1.0, 1, 0, 0]), 10)
    assert process.exhausted and process.steps == 2


@pytest.mark.parametrize("mu", [0, 1e-6, 3])
def test_rotations_match_a_dense_solve(mu):
    alphas, betas = np.random.default_rng(6).uniform(0.5, 2, (2, 9)).tolist()
    B, rhs = np.eye(9, 8) * alphas[:8] + np.eye(9, 8, -1) * betas[1:], betas[0] * np.eye(9)[0]
    H = B.T @ B + mu * np.eye(8)
    y = np.linalg.solve(H, B.T @ rhs)
    small, lsqr = Bidiagonal(alphas, betas, 8), Recurrence(alphas[0], betas[0], mu)
    for pair in small.pairs:
        lsqr.advance(*pair)
    point = Damped(small, mu)
    assert error(point.y, y) < 1e-12
    assert point.decay == pytest.approx(y @ np.linalg.solve(H, y) / (y @ y))
    for found in point, lsqr:
        assert (found.x_norm, found.misfit) == pytest.approx((norm(y), norm(B @ y - rhs)))


def test_rotations_succeed_where_the_normal_equations_are_singular():
    point = Damped(Bidiagonal([1e-10, 1, 0], [1, 1, 0], 2), 0)
    assert point.y == pytest.approx([1e10, -1e10], rel=1e-14)


EQUATIONS = [TrustRegion(radius, False) for radius in (0.01, 0.1, 1)]
for sigma in (0.01, 1, 100):
    EQUATIONS += [SquaredMisfit(sigma, p) for p in (2.5, 3, 4)]
    EQUATIONS += [PlainMisfit(sigma, p, 0) for p in (2, 2.5, 3, 4)]


@pytest.mark.parametrize("equation", EQUATIONS, ids=lambda equation: equation.name)
def test_secular_equations_take_the_few_steps_that_the_paper_reports(equation):
    process, mu, counts = advanced(*example(), 45), 0.0, []
    for k in range(1, 46):
        point, corrections = equation.solve(Bidiagonal(process.alphas, process.betas, k), mu)
        mu = point.multiplier
        counts.append(corrections)
        assert abs(equation.target.excess(mu, point)) < 1e-13 or (
            not mu and point.x_norm < equation.radius
        )
    assert max(counts) <= 6 and np.mean(counts) <= 4


def test_safeguard_recovers_from_an_overshoot():
    class Reckless(PlainMisfit):
        def improve(self, mu, point):
            return super().improve(mu, point) * 100

    process = advanced(*example(), 20)
    B = Bidiagonal(process.alphas, process.betas, 20)
    expected = PlainMisfit(1, 2.5, 0).solve(B, 1e-3)[0].multiplier
    assert Reckless(1, 2.5, 0).solve(B, 1e-3)[0].multiplier == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("name", "scalar"), [("lstr", 1e4), ("lsrt", 1e-10), ("l2rt", 1e-11)])
def test_work_on_the_small_problem_is_linear_in_a_long_run(name, scalar, monkeypatch):
    sizes, solve = [], LinearObjective.solve
    monkeypatch.setattr(
        LinearObjective,
        "solve",
        lambda self, B, guess: sizes.append(B.size) or solve(self, B, guess),
    )
    A = sp.diags_array(np.geomspace(1, 1e-4, 300))
    result = getattr(lstrs, name)(A, np.ones(300), scalar, max_vectors=0)
    assert result.success and result.iterations > 2000 and sum(sizes) < 50 * result.iterations
