"""An error of 1 % in x is refused, also at a huge multiplier or beside one huge term."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm

import lstrs
from lstrs._least_squares.problem import LeastSquares
from lstrs._quadratic.problem import Quadratic

N = 30
QUADRATIC = ["gltr", "lstrs", "more_sorensen", "ssm", "sdp", "glrt"]
LINEAR = ["lstr", "lsrt", "l2rt"]


def error(x, exact):
    return norm(x - exact) / norm(exact)


def spoilt(x, unseen):
    """1 % away from x and about as long, in a direction that the row `unseen` cannot see."""
    Q = scipy.linalg.orth(np.column_stack([x / norm(x), unseen / norm(unseen)]))
    d = np.cos(np.arange(len(x)) ** 2.0)
    d -= Q @ (Q.T @ d)
    return x + 0.01 * norm(x) * d / norm(d)


def plant(monkeypatch, problem, unseen, **forgotten):
    verify = problem.verify

    def deceived(self, candidate):
        if candidate.x.any():
            candidate = candidate._replace(x=spoilt(candidate.x, unseen), **forgotten)
        return verify(self, candidate)

    monkeypatch.setattr(problem, "verify", deceived)


def quadratic(huge, mu, n=N):
    """A boundary condition imposed by a penalty."""
    H = 3 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    H[0, 0] *= huge
    g = np.random.default_rng(0).standard_normal(n)
    return H, g, -np.linalg.solve(H + mu * np.eye(n), g)


def solve_quadratic(method, H, g, x, mu):
    if method == "glrt":
        return lstrs.glrt(H, g, mu / norm(x))
    return lstrs.solve(H, g, norm(x) * (1 if mu else 2), method=method)


@pytest.mark.parametrize(
    ("huge", "mu"), [(1, 0), (1, 1), (1, 1e15), (1, 1e30), (1e12, 0), (1e12, 1), (1e20, 1)]
)
@pytest.mark.parametrize("method", QUADRATIC)
def test_quadratic_solvers_refuse_it(method, huge, mu, monkeypatch):
    H, g, x = quadratic(huge, mu)
    honest = solve_quadratic(method, H, g, x, mu)
    assert honest.success or (huge > 1 and method != "more_sorensen")
    assert not honest.success or error(honest.x, x) < 2e-4
    plant(monkeypatch, Quadratic, np.eye(N)[0], Hx=None)
    assert not solve_quadratic(method, H, g, x, mu).success


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("mu", [0, 1])
@pytest.mark.parametrize("huge", [1e15, 1e30])
def test_solve_factors_a_matrix_whose_huge_entry_defeats_lanczos(huge, mu, form):
    H, g, x = quadratic(huge, mu, n=300)
    result = solve_quadratic("auto", form(H), g, x, mu)
    assert result.success and error(result.x, x) < 1e-7


@pytest.mark.parametrize("budget", range(1, 40, 3))
def test_the_look_at_the_rows_keeps_to_the_budget(budget):
    H, g, x = quadratic(1e20, 1)
    result = lstrs.gltr(H, g, norm(x), max_products=budget)
    assert not result.success and result.products <= budget


def linear(kind, huge, mu):
    """The solution is by QR with pivoting, which the huge first row or column does not harm."""
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((50, N)), rng.standard_normal(50)
    A[np.s_[:, 0] if kind == "column" else 0] *= huge
    b[0] *= huge if kind == "row and datum" else 1
    stacked, padded = np.vstack([A, mu**0.5 * np.eye(N)]), np.r_[b, np.zeros(N)]
    if huge == 1:
        return A, b, np.linalg.solve(A.T @ A + mu * np.eye(N), A.T @ b)
    Q, R, order = scipy.linalg.qr(stacked, mode="economic", pivoting=True)
    return A, b, scipy.linalg.solve_triangular(R, Q.T @ padded)[np.argsort(order)]


def solve_linear(method, A, b, x, mu, **options):
    size = {"lstr": norm(x), "lsrt": mu / norm(x), "l2rt": mu / norm(x) / norm(A @ x - b)}
    return getattr(lstrs, method)(A, b, size[method], **options)


HUGE_TERMS = [
    (kind, huge, 10) for kind in ("column", "row", "row and datum") for huge in (1e6, 1e9)
]


@pytest.mark.parametrize(("kind", "huge", "mu"), [("row", 1, 10), ("row", 1, 1e30), *HUGE_TERMS])
@pytest.mark.parametrize("method", LINEAR)
def test_linear_solvers_refuse_it(method, kind, huge, mu, monkeypatch):
    A, b, x = linear(kind, huge, mu)
    honest = solve_linear(method, A, b, x, mu)
    assert honest.success and error(honest.x, x) < 1e-4
    plant(monkeypatch, LeastSquares, A[0])
    assert not solve_linear(method, A, b, x, mu).success


def test_the_look_below_a_gap_keeps_to_the_budget():
    A, b, x = linear("column", 1e9, 10)
    needed = solve_linear("lstr", A, b, x, 10).products
    for budget in range(needed - 4, needed + 1):
        result = solve_linear("lstr", A, b, x, 10, max_products=budget)
        assert result.products <= budget and result.success == (budget == needed)


@pytest.mark.parametrize(
    ("kind", "huge", "mu"), [("row", 1, 10), ("row", 1, 1e12), ("column", 1e15, 10), *HUGE_TERMS]
)
def test_a_fit_does_not_stay_there(kind, huge, mu):
    A, b, x = linear(kind, huge, mu)
    J, target = np.vstack([A, mu**0.5 * np.eye(N)]), np.r_[b, np.zeros(N)]
    start = x * (1 + 0.01 * np.cos(np.arange(N)))
    result = lstrs.least_squares(lambda y: J @ y - target, start, lambda _: J)
    assert result.success and error(result.x, x) < 1e-4


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("method", ["ostr", "mdtr", "cgtr", "lctr", "cltr", "lstr"])
def test_a_huge_row_hides_no_step_of_a_fit(method, form):
    A, b, x = linear("row", 1e12, 0)
    for start in np.zeros(N), spoilt(x, A[0]):
        result = lstrs.least_squares(lambda y: A @ y - b, start, lambda _: form(A), method=method)
        assert result.success or method == "mdtr"  # whose steps come from JᵀJ, and crawl
        assert not result.success or error(result.x, x) < 1e-4


@pytest.mark.parametrize(("huge", "mu"), [(1, 0), (1, 1e30), (1e12, 0), (1e20, 0)])
def test_a_minimiser_does_not_stay_there(huge, mu):
    H, g, x = quadratic(huge, mu)
    H += mu * np.eye(N)
    derivatives = {"jac": lambda y: H @ y + g, "hess": lambda _: H}
    start = spoilt(x, np.eye(N)[0])
    result = lstrs.trust_region(lambda y: y @ (H @ y / 2 + g), start, **derivatives)
    assert result.success and error(result.x, x) < 1e-6
