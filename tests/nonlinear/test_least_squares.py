"""What every method of `least_squares` promises, checked from the inputs."""

import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

import lstrs
from regtools import luksan, more_garbow_hillstrom

METHODS = ["ostr", "mdtr", "cgtr", "lctr", "cltr", "lstr"]
every_method = pytest.mark.parametrize("method", METHODS)
ROSENBROCK = more_garbow_hillstrom(1)
T = np.linspace(0, 1, 20)


def decay(x):
    return x[0] * np.exp(x[1] * T) - 2 * np.exp(-T)


def decay_jacobian(x):
    return np.c_[np.exp(x[1] * T), x[0] * T * np.exp(x[1] * T)]


def assert_solves(problem, result, unit=1.0):
    cost = np.sum((result.fun / unit) ** 2) / 2
    assert result.success, problem.name
    # One unit in the last place of the largest unknown, 1e6, is worth a cost of 7e-21.
    assert any(abs(cost - best) <= 1e-5 * best + 1e-20 for best in problem.minima), problem.name


@every_method
def test_dense_set(method):
    for problem in map(more_garbow_hillstrom, range(1, 31)):
        result = lstrs.least_squares(problem.fun, problem.x0, problem.jac, method=method)
        assert np.array_equal(result.fun, problem.fun(result.x))
        assert_solves(problem, result)


@pytest.mark.parametrize("differences", [False, True])
def test_sparse_set(differences):
    for p in map(luksan, range(1, 11)):
        options = {"jac_sparsity": p.jac(p.x0)} if differences else {"jac": p.jac}
        assert_solves(p, lstrs.least_squares(p.fun, p.x0, **options))


@pytest.mark.parametrize("differences", [False, True])
def test_each_unknown_in_its_own_unit(differences):
    rng = np.random.default_rng(0)
    for p in map(more_garbow_hillstrom, range(1, 31)):
        c, *u = 2.0 ** rng.integers(-40, 40, p.x0.size + 1)
        jac = None if differences else lambda z, p, c, u: c * p.jac(z * u) * u
        result = lstrs.least_squares(
            lambda z, p, c, u: c * p.fun(z * u), p.x0 / u, jac, args=(p, c, u)
        )
        assert_solves(p, result, c)


@every_method
@pytest.mark.parametrize(("c", "u"), [(2.0**-400, 1), (2.0**400, 1), (1, 2.0**-400), (1, 2.0**400)])
def test_a_common_unit_changes_nothing(method, c, u):
    p = more_garbow_hillstrom(15)
    plain = lstrs.least_squares(p.fun, p.x0, p.jac, method=method)
    scaled = lstrs.least_squares(
        lambda z: c * p.fun(z / u), p.x0 * u, lambda z: c * p.jac(z / u) / u, method=method
    )
    assert scaled.success and scaled.x / u == pytest.approx(plain.x, rel=1e-6)


@every_method
@pytest.mark.parametrize("form", [np.array, sp.coo_matrix, sp.csc_array, aslinearoperator])
def test_every_form_of_jacobian_ends_as_accurately(method, form):
    p = luksan(10, 60)
    exact = scipy.optimize.root(lambda x: p.jac(x).T @ p.fun(x), np.full(60, 0.5), tol=1e-14).x
    result = lstrs.least_squares(p.fun, p.x0, lambda x: form(p.jac(x).toarray()), method=method)
    assert result.success and result.x == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_auto_factors_when_cg_is_too_slow(form):
    p, order = more_garbow_hillstrom(28, 200), np.random.default_rng(0).permutation(200)
    back = np.argsort(order)
    result = lstrs.least_squares(
        lambda z: p.fun(z[back]), p.x0[order], lambda z: form(p.jac(z[back])[:, order])
    )
    assert result.method == "ostr" and result.success and result.cost < 1e-28 and result.nit < 15


def test_an_ill_conditioned_dense_fit_avoids_the_normal_equations():
    t = np.linspace(0, 1, 50)
    V, y = np.vander(t, 14), np.sin(9 * t)
    result = lstrs.least_squares(lambda x: V @ x - y, np.zeros(14), lambda x: V)
    assert result.success
    assert norm(result.fun) == pytest.approx(norm(V @ np.linalg.lstsq(V, y)[0] - y), rel=1e-4)


@pytest.mark.parametrize("differences", [False, True])
def test_memory_is_linear(differences):
    p = luksan(5, 30_000)
    options = {"jac_sparsity": p.jac(p.x0)} if differences else {"jac": p.jac}
    tracemalloc.start()
    result = lstrs.least_squares(p.fun, p.x0, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.cost < 1e-25 and peak < 80 * p.x0.nbytes


@every_method
@pytest.mark.parametrize("start", [0, 1e-300, 1e-30, 1e-12, 1e-6])
@pytest.mark.parametrize("jac", [decay_jacobian, None])
def test_tiny_start(method, start, jac):
    result = lstrs.least_squares(decay, [start, start], jac, method=method)
    assert result.success and result.x == pytest.approx([2, -1])


AWKWARD = {
    "leaves the domain": (lambda x: np.sqrt(x) - 0.1, [9], [0.01]),
    "starts on the edge of the domain": (lambda x: np.sqrt(1 - x) - 2, [1], [-3]),
    "overflows": (lambda x: np.exp(x) - 1e9, [0], [np.log(1e9)]),
    "ends far below the start": (lambda x: np.log(x) + 50, [1], [np.exp(-50)]),
    "starts far away": (lambda x: x * x - 9, [1e12], [3]),
    "starts by a maximum": (lambda x: x * x - 9, [1e-12], [3]),
    "has an unused unknown": (lambda x: [x[0] - 1, x[0] - 2], [3, 4], [1.5, 4]),
    "has unequal rows": (lambda x: [1e20 * (x[0] - 1), x[1] ** 2 - 4], [0, 1e3], [1, 2]),
    "has unequal unknowns": (lambda x: [x[0] - 1e20, x[1] ** 2 - 4], [0, 1e3], [1e20, 2]),
}


@every_method
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_functions(method, case):
    fun, x0, solution = AWKWARD[case]
    result = lstrs.least_squares(fun, x0, method=method)
    assert result.success and result.x == pytest.approx(solution, rel=1e-7, abs=0)


@every_method
def test_degenerate_jacobians(method):
    def solve(fun, x0, jac):
        result = lstrs.least_squares(fun, x0, jac, method=method)
        assert result.success
        return result.x

    assert norm(solve(lambda x: x @ x - 1, [3, 4, 5], lambda x: 2 * x)) == pytest.approx(1, 1e-13)
    a = np.array([1, 2, 3])
    x = solve(lambda x: a * x.prod() - 1, [3, 4], lambda x: np.outer(a, x[::-1]))
    assert x.prod() == pytest.approx(6 / 14)
    for start in (1, 2):  # from 1, the first step lands where the Jacobian is zero
        assert abs(solve(lambda x: x * x + 1, start, lambda x: 2 * x)) < 1e-6


def test_a_jacobian_that_is_not_finite_rejects_the_point():
    def jac(x):
        return np.nan if 1.9 < x[0] < 2.1 else 1

    seen = []
    result = lstrs.least_squares(lambda x: x - 5, 1, jac, callback=seen.append)
    assert result.success and result.x == 5 and np.isfinite([jac(x) for x in seen]).all()


@every_method
def test_no_false_success(method):
    for p in map(more_garbow_hillstrom, (1, 3, 6, 9, 13, 16, 23, 28)):
        wrong = lstrs.least_squares(p.fun, p.x0, lambda x, p=p: -p.jac(x), method=method)
        assert not wrong.success and "derivatives" in wrong.message
    wall = lstrs.least_squares(lambda x: np.where(x > 1, np.inf, x - 3), 0, method=method)
    assert wall.status == -3 and wall.x == pytest.approx(1)
    summit = lstrs.least_squares(lambda x: x * x - 9, 0, lambda x: 2 * x, method=method)
    assert summit.status == -4
    meyer = more_garbow_hillstrom(10)  # from here some methods land on a plateau
    far = lstrs.least_squares(meyer.fun, [2, 4e5, 2.5e4], meyer.jac, method=method, max_nfev=300)
    assert not far.success or far.cost == pytest.approx(meyer.minima[0])


def test_single_precision_residuals():
    result = lstrs.least_squares(lambda x: (decay(x) + 1).astype(np.float32) - 1, [1, 1])
    assert result.success and result.x == pytest.approx([2, -1], rel=1e-5)


def test_the_result_has_scipys_fields_and_true_counts():
    p, calls = more_garbow_hillstrom(8), []

    def fun(x, tag, *, weight):
        calls.append(tag)
        return weight * p.fun(x)

    def jac(x, tag, *, weight):
        calls.append("jac")
        return weight * p.jac(x)

    options = {"args": ("fun",), "kwargs": {"weight": 3}}
    ours = lstrs.least_squares(fun, p.x0, jac, **options)
    assert (ours.nfev, ours.njev) == (calls.count("fun"), calls.count("jac"))
    theirs = scipy.optimize.least_squares(fun, p.x0, jac, gtol=1e-14, **options)
    assert ours.keys() == theirs.keys() | {"nit", "method"}
    for key in ("x", "cost", "fun", "jac", "grad", "optimality", "active_mask"):
        assert ours[key] == pytest.approx(theirs[key], rel=1e-5, abs=1e-7)


def test_functions_may_spoil_their_argument_and_reuse_their_output():
    f, J, x0 = np.empty(2), np.empty((2, 2)), ROSENBROCK.x0.copy()

    def spoiling(function, out):
        def call(x):
            out[:], x[:] = function(x), np.nan
            return out

        return call

    for jac in (spoiling(ROSENBROCK.jac, J), None):
        result = lstrs.least_squares(spoiling(ROSENBROCK.fun, f), x0, jac)
        assert result.x == pytest.approx([1, 1]) and np.array_equal(x0, ROSENBROCK.x0)


@pytest.mark.parametrize(("name", "status"), [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_each_tolerance_stops_the_run_when_its_test_holds(name, status):
    p = more_garbow_hillstrom(15)
    off = dict.fromkeys(("ftol", "xtol", "gtol"))
    result = lstrs.least_squares(p.fun, p.x0, p.jac, **{**off, name: 1e-4})
    J, f = result.jac, result.fun
    d = np.linalg.lstsq(J, -f)[0]
    measures = {
        "gtol": max(abs(J.T @ f) / norm(J, axis=0)) / norm(f),
        "ftol": (norm(J @ d) / norm(f)) ** 2,
        "xtol": max(abs(d / result.x)),
    }
    assert result.status == status and 1e-6 < measures[name] <= 1e-4
    assert lstrs.least_squares(p.fun, p.x0, p.jac, **off).success


@pytest.mark.parametrize("x_scale", ["jac", 1, [1e-2, 1e3, 1e2], 1e-100])
def test_x_scale(x_scale):
    p = more_garbow_hillstrom(10)
    assert_solves(p, lstrs.least_squares(p.fun, p.x0, p.jac, x_scale=x_scale))


def test_limits_callbacks_and_log(capsys):
    def solve(**options):
        return lstrs.least_squares(ROSENBROCK.fun, ROSENBROCK.x0, ROSENBROCK.jac, **options)

    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    short = solve(max_nfev=5)
    assert (short.status, short.nfev, short.success) == (0, 5, False) and short.cost < 12.1
    assert solve(max_iterations=2).nit == 2
    assert (solve(callback=stop).status, solve(callback=stop).nit) == (-2, 3)
    assert solve(callback=lambda x: x[0] > 0).status == -2
    assert not capsys.readouterr().out
    steps = solve(verbose=2).nit
    assert len(capsys.readouterr().out.splitlines()) == steps + 2


def test_scipys_defaults_for_what_we_lack_are_accepted():
    idle = {"bounds": (-np.inf, np.inf), "loss": "linear", "f_scale": 1.0, "tr_solver": None}
    assert lstrs.least_squares(decay, [1, 1], "2-point", **idle).success


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"bounds": (1, 0)}, "bounds"),
        ({"bounds": scipy.optimize.Bounds(2, 3)}, "outside"),
        ({"f_scale": 0}, "f_scale"),
        ({"loss": lambda z: z}, "shape"),
        ({"loss": lambda z: [-z, -(z**0), 0 * z]}, "loss"),
        ({"tr_solver": "qr"}, "tr_solver"),
        ({"loss": "tukey"}, "loss"),
        ({"tolerance": 1}, "tolerance"),
        ({"method": "newton"}, "method"),
        ({"x0": [1, np.nan]}, "x0"),
        ({"x0": [1j, 1]}, "complex"),
        ({"fun": 3}, "fun"),
        ({"fun": lambda x: x / 0}, "finite"),
        ({"fun": lambda x: None}, "fun"),
        ({"fun": lambda x: x if x[0] == 1 else x[:1]}, "residuals"),
        ({"fun": lambda x: x.real, "jac": "cs"}, "complex"),
        ({"jac": "5-point"}, "jac"),
        ({"jac": np.eye(2)}, "jac"),
        ({"jac": lambda x: decay_jacobian(x).T}, "shape"),
        ({"jac": lambda x: decay_jacobian(x) * np.nan}, "finite"),
        ({"jac_sparsity": np.eye(2)}, "jac_sparsity"),
        ({"x_scale": [1, 0]}, "x_scale"),
        ({"diff_step": [1, 1, 1]}, "diff_step"),
        ({"xtol": -1}, "xtol"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"args": 2}, "args"),
        ({"callback": 1}, "callback"),
        ({"settings": "paper"}, "settings"),
        ({"settings": lstrs.LuksanSettings(), "ftol": 1e-3}, "ftol"),
        ({"fun": lambda x: x, "x0": np.ones(10**6)}, "jac_sparsity"),
    ],
)
def test_bad_input_names_its_cause(options, word):
    with pytest.raises((TypeError, ValueError), match=rf"\b{word}\b"):
        lstrs.least_squares(**{"fun": decay, "x0": [1, 1], **options})


@pytest.mark.parametrize(
    "options",
    [{"x0": [1j, 1]}, {"jac": 3}, {"bounds": (0, 1, 2)}, {"x_scale": 1j}, {"verbose": "all"}],
)
@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_argument_of_the_wrong_type_is_also_scipys_value_error(options, kind):
    with pytest.raises(kind, match=next(iter(options))):
        lstrs.least_squares(**{"fun": decay, "x0": [1, 1], **options})


def test_the_users_own_type_error_stays_as_it_is():
    with pytest.raises(TypeError) as caught:
        lstrs.least_squares(lambda x: len(x[0]), [1.0])
    assert type(caught.value) is TypeError
