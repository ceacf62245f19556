import numpy as np
import pytest
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator

import lstrs
import regtools

EXACT = ["lstrs-subspace", "lstrs-arpack", "lstrs-tchebyshev", "lstrs-dense", "gltr"]
EXACT += ["more_sorensen", "ssm", "sdp", "auto"]


def counted(A, calls):
    def product(matrix):
        return lambda v: calls.append(1) or matrix @ v

    return LinearOperator(A.shape, product(A), product(A.T), dtype=float)


def test_every_method_reaches_the_optimum_of_a_quadratic():
    p = regtools.laplacian(6)
    table = lstrs.compare(*p, methods=EXACT, truth=p.x)
    assert table.success and [row.method for row in table.rows] == EXACT
    for row in table.rows:
        assert row.objective == pytest.approx(p.objective, rel=1e-8)
        assert row.error < 1e-5 and row.kkt < 1e-6 and row.certified
    lines = str(table).split("\n")
    assert lines[0].split()[:3] == ["method", "status", "products"]
    assert len({len(line) for line in lines[:-1]}) == 1
    assert lines[-1] == "Products are applications of H."


@pytest.mark.parametrize("method", [*EXACT, "lstr"])
def test_least_squares_rows_count_products_with_a_and_its_transpose(method):
    rng, calls = np.random.default_rng(3), []
    A, b = rng.standard_normal((40, 25)), rng.standard_normal(40)
    x = np.linalg.solve(A.T @ A + 5 * np.eye(25), A.T @ b)
    table = lstrs.compare(counted(A, calls), b, norm(x), least_squares=True, methods=[method])
    (row,) = table.rows
    np.testing.assert_allclose(table.results[method].x, x, atol=1e-6)
    assert row.objective == pytest.approx(norm(A @ x - b)) and row.error is None
    # The table's own residual takes two more, and lstr does not share the product that forms Aᵀb.
    assert row.products == len(calls) - 2 - (method == "lstr")


def test_a_budget_is_in_the_unit_of_the_table():
    A, b, x = regtools.heat(100)
    table = lstrs.compare(A, b, norm(x), least_squares=True, max_products=12)
    assert not table.success and len(table.rows) == 5
    assert all(row.products <= 12 for row in table.rows)
    assert "raise max_products" in str(table)


def test_rows_with_their_own_options():
    methods = {"gltr": {}, "plain": {"method": "gltr", "certify": False}}
    certified, plain = lstrs.compare(*regtools.laplacian(8), methods=methods).rows
    assert certified.certified and not plain.certified
    assert plain.products < certified.products


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["newton"]}, "methods must be one of"),
        ({"methods": ["lstr"]}, "least-squares"),
        ({"methods": []}, "empty"),
        ({"M": np.diag([1, 9])}, "takes no M"),
        ({"methods": {"lstr": {"weights": [1, 9]}}, "least_squares": True}, "takes no weights"),
        ({"method": "gltr"}, "pass methods"),
        ({"methods": ["lstr"], "least_squares": True, "seed": -1}, "seed must be"),
        ({"truth": [1, 2, 3]}, "truth must have 2"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lstrs.compare(np.eye(2), [1, 1], 1, **options)


def test_sdp_is_compared_by_its_own_iteration():
    problem = regtools.laplacian(12)
    own, recycled = (lstrs.solve(*problem, method="sdp", recycle=r).products for r in (False, True))
    assert own != recycled == lstrs.solve(*problem, method="sdp").products
    assert lstrs.compare(*problem, methods=["sdp"]).rows[0].products == own
    assert lstrs.compare(*problem, methods=["sdp"], recycle=True).rows[0].products == recycled
    assert lstrs.compare(*problem, methods={"sdp": {"recycle": True}}).rows[0].products == recycled
