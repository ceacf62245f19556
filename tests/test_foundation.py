"""Success means the same in every solver family, and the families treat their input alike."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm
from quadratic_oracle import ALL_SOLVERS, easy_problem, hard_problem, psi, rotated
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from tikhonov_oracle import noisy

import lstrs
import regtools
from lstrs import Status

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
A, b, _, noise = noisy("phillips", 60)
LINEAR = {
    "lstr": partial(lstrs.lstr, radius=2.5),
    "lsrt": partial(lstrs.lsrt, sigma=0.01),
    "l2rt": partial(lstrs.l2rt, sigma=0.01),
    "rule": lstrs.tikhonov,
    "radius": partial(lstrs.tikhonov, radius=2.5),
    "lstrs": partial(lstrs.tikhonov, radius=2.5, method="lstrs"),
    "general": partial(lstrs.tikhonov, multiplier=0.1, L=lstrs.difference_matrix(60)),
    "nonnegative": partial(lstrs.tikhonov, multiplier=0.01, nonnegative=True),
}
linear = pytest.mark.parametrize("solve", LINEAR.values(), ids=LINEAR)
quadratic = pytest.mark.parametrize("solve", ALL_SOLVERS.values(), ids=ALL_SOLVERS)


def dropping(matrix):
    """The matrix, with a transpose that loses its last entries."""
    kept = np.arange(matrix.shape[1]) < 40
    return LinearOperator(matrix.shape, matrix.dot, lambda u: kept * (matrix.T @ u), dtype=float)


@linear
def test_a_transpose_that_drops_entries_is_found_out(solve):
    assert solve(aslinearoperator(A), b).certified
    assert solve(dropping(A), b).status is Status.WRONG_ADJOINT
    assert solve(A, b, weights=dropping(np.eye(60))).status is Status.WRONG_ADJOINT


@linear
def test_one_huge_row_does_not_hide_a_wrong_transpose(solve):
    pinned = np.vstack([A, 1e8 * np.eye(1, 60)])
    assert solve(dropping(pinned), np.r_[b, 0]).status is Status.WRONG_ADJOINT


@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_wrong_transpose_of_the_penalty_is_found_out(nonnegative):
    L = dropping(np.eye(60))
    result = lstrs.tikhonov(A, b, L=L, multiplier=0.1, nonnegative=nonnegative)
    assert result.status is Status.WRONG_ADJOINT


def test_a_wrong_transpose_of_a_jacobian_is_no_success():
    J = A + np.eye(60)
    result = lstrs.least_squares(lambda x: J @ x - b, np.zeros(60), lambda x: dropping(J))
    assert not result.success and "check_adjoint" in result.message


@linear
def test_a_weight_may_be_a_number_or_zero(solve):
    assert norm(solve(A, b, weights=2.0).x - solve(2 * A, 2 * b).x) <= 1e-5
    assert not solve(A, b, weights=np.zeros(60)).x.any()


@linear
def test_a_seed_may_be_a_generator(solve):
    first, second = (solve(aslinearoperator(A), b, seed=np.random.default_rng(1)) for _ in "12")
    assert first.success and np.array_equal(first.x, second.x)


def test_a_penalty_without_weight_leaves_least_squares():
    rng = np.random.default_rng(0)
    M, y = rng.standard_normal((9, 4)), rng.standard_normal(9)
    results = [lstrs.lsrt(M, y, 0), lstrs.l2rt(M, y, 0), lstrs.glrt(M.T @ M, -M.T @ y, 0)]
    for result in results:
        assert result.certified and result.multiplier == 0
        assert result.x == pytest.approx(np.linalg.lstsq(M, y)[0])


@pytest.mark.parametrize("name", ["gltr", "glrt", "lstr", "lsrt", "l2rt"])
def test_no_fraction_is_the_whole(name):
    solve = partial(getattr(lstrs, name), A, b, 1.0)
    assert np.array_equal(solve(fraction_opt=None).x, solve().x)


@pytest.mark.parametrize(
    "call",
    [
        partial(lstrs.solve, A, b, 1),
        partial(lstrs.solve, A, b, 1, method="sdp"),
        partial(lstrs.lstr, A, b, 1),
        partial(lstrs.tikhonov, A, b),
        partial(lstrs.least_squares, np.sin, [1.0]),
    ],
)
def test_one_wording_for_an_unknown_option(call):
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'tolerance'"):
        call(tolerance=1)


@pytest.mark.parametrize("n", [999, 1000, 31_000])
def test_the_form_of_a_matrix_does_not_change_the_work(n):
    d = np.r_[-1.1, np.linspace(-1, 1, n - 11), np.geomspace(1e1, 1e3, 10)]
    g, radius = np.r_[0, np.ones(n - 1)], 20 * n**0.5
    matrix, function = (lstrs.gltr(H, g, radius) for H in (sp.diags_array(d), d.__mul__))
    assert matrix.certified and matrix.products == function.products


@quadratic
def test_a_row_of_the_history_is_true_or_nan(solve):
    problem = easy_problem(250)
    plain, watched = (np.array(solve(*problem, callback=c).history) for c in (None, lambda _: 0))
    known = ~np.isnan(plain)
    assert known[-1, 3] and plain[known] == pytest.approx(watched[known], rel=1e-6)


@quadratic
@pytest.mark.parametrize("atol", [1.1, 3, 100])
def test_no_success_at_a_positive_objective(solve, atol):
    definite = *rotated(np.linspace(1, 2, 25), np.ones(25)), 50
    for H, g, radius in (hard_problem(25), easy_problem(25), definite):
        for sign in (1, -1):
            result = solve(1e-3 * H, sign * g, radius, atol=atol * norm(g))
            assert result.success and psi(1e-3 * H, sign * g, result.x) <= 0


@quadratic
@pytest.mark.parametrize("rtol", [1e-15, 0])
def test_a_tolerance_below_rounding_level_gets_rounding_level(solve, rtol):
    H, g, radius = easy_problem(25)
    result = solve(H, g, radius, rtol=rtol)
    assert result.success and result.objective == pytest.approx(solve(H, g, radius).objective)


@quadratic
@pytest.mark.parametrize(("curvature", "length"), [(1e-100, 1e300), (1e200, 1e100), (1, 1e-316)])
def test_quadratics_in_extreme_units_end_with_a_status(solve, curvature, length):
    H, g, radius = easy_problem(25)
    result = solve(curvature * H, max(curvature * length, 1) * g, length * radius)
    assert np.isfinite(result.x).all()
    if result.success:
        assert psi(H, g, result.x / length) == pytest.approx(solve(H, g, radius).objective)
    else:
        assert result.status is Status.OUT_OF_RANGE


@pytest.mark.parametrize("method", ["svd", "krylov", "lstrs"])
@pytest.mark.parametrize(("of_A", "of_x"), [(1e200, 1e-200), (1e-300, 1e150), (1, 1e200)])
def test_tikhonov_in_extreme_units_ends_with_a_status(method, of_A, of_x):
    result = lstrs.tikhonov(of_A * A, of_A * of_x * b, radius=of_x, method=method)
    assert result.status is Status.OUT_OF_RANGE and "units" in result.warnings[0]


def test_a_stall_says_what_was_reached():
    H, g, radius = easy_problem(30)
    result = lstrs.gltr(lambda v: (H @ v).astype(np.float32), g, radius, rtol=1e-12)
    assert result.status is Status.STALLED and f"{result.kkt:.1e}" in result.message


def test_weights_see_the_small_entries_of_a_toeplitz_product():
    T = scipy.linalg.toeplitz(np.geomspace(1, 1e15, 800), np.eye(1, 800)[0])
    y = T @ (1 + np.sin(np.linspace(0, 3, 800)))
    result = lstrs.lsrt(T, y, 1e-6, 2, weights=1 / y)
    assert result.success and result.misfit == pytest.approx(norm(T @ result.x / y - 1), rel=1e-6)


def test_a_quadratic_path_can_be_sent_to_another_process():
    H, g, radius = regtools.hard_case(30)
    path = lstrs.QuadraticPath(H, g)
    first = path.gltr(radius)
    assert pickle.loads(pickle.dumps(path)).gltr(radius).objective == pytest.approx(first.objective)


def test_tensors_serve_wherever_arrays_do():
    tensor = partial(pytest.importorskip("torch").tensor, requires_grad=True)
    options = {"multiplier": np.array(0.1), "weights": np.linspace(1, 2, 60), "L": np.eye(60)}
    result = lstrs.tikhonov(tensor(A), tensor(b), **{k: tensor(v) for k, v in options.items()})
    assert np.array_equal(result.x, lstrs.tikhonov(A, b, **options).x)
    assert lstrs.solve(tensor(A), tensor(b), 1, preconditioner=tensor(np.ones(60))).certified
    fit = lstrs.least_squares(
        lambda x: tensor(x - 1), np.zeros(2), lambda x: tensor(np.eye(2)), x_scale=tensor(1.0)
    )
    assert fit.x == pytest.approx([1, 1])
    derivatives = {"jac": lambda x: tensor(2 * x), "hess": lambda x: tensor(2 * np.eye(2))}
    assert lstrs.trust_region(lambda x: tensor(x @ x + 1), np.ones(2), **derivatives).success
