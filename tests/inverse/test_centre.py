"""Blocks of columns, the prepared solver, and the system that each structure gets."""

import copy
import pickle
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from tikhonov_oracle import Opaque, error, exact, noisy

import lstrs
from lstrs._inverse import plan
from lstrs._inverse.systems import band_factors

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
D = lstrs.difference_matrix


def many(A, x, count):
    clean, rng = A @ x, np.random.default_rng(0)
    levels = np.geomspace(0.003, 0.1, count) * clean.std()
    return clean[:, None] + levels * rng.standard_normal((len(clean), count)), levels


def models():
    A, _, x, _ = noisy("phillips", 48)
    wave, eye = 0.5 + np.sin(np.arange(450) / 20), sp.eye_array(450)
    yield "standard", (A, x, {})
    yield "general", (A, x, {"L": D(48, 2), "prior": x / 2, "weights": np.linspace(1, 2, 48)})
    yield "tall", (A[:, ::4], x[::4], {"L": D(12)})
    yield "bounded", (A, x, {"L": D(48), "nonnegative": True})
    yield "band", (eye, wave, {"L": D(450, 2)})
    yield "bounded band", (eye, wave, {"L": D(450, 2), "bounds": (0, None)})
    yield "transform", (lstrs.convolution([1, 3, 1], 450), wave, {"L": D(450)})
    yield "data space", (np.tri(450)[::10], wave, {"L": D(450)})
    yield "kronecker", (lstrs.kronecker(A[:, ::4], A[::2, ::6]), wave[:96], {})


MODELS = dict(models())
every_model = pytest.mark.parametrize("name", MODELS)


@every_model
@pytest.mark.parametrize("goal", ["auto", "reml", "l_curve", "multiplier", "noise_norm"])
def test_a_block_is_its_columns_one_by_one(name, goal):
    A, x, options = MODELS[name]
    B, levels = many(A, x, 4)
    if goal == "noise_norm":
        options = options | {"bounds": None, "nonnegative": False}
    given = {"multiplier": levels, "noise_norm": 2 * levels * len(B) ** 0.5}
    aims = {goal: given[goal]} if goal in given else {"rule": goal}
    block = lstrs.tikhonov(A, B, uncertainty=True, **aims, **options)
    assert block.success and block.products == sum(part.products for part in block.columns)
    for j in 0, 3:
        own = {goal: given[goal][j]} if goal in given else aims
        alone, part = (
            lstrs.tikhonov(A, B[:, j], uncertainty=True, **own, **options),
            block.columns[j],
        )
        assert error(block.x[:, j], alone.x) < 1e-4 and np.array_equal(part.x, block.x[:, j])
        assert part.warnings == alone.warnings and part.misfit == pytest.approx(alone.misfit, 1e-3)
        np.testing.assert_allclose(part.standard_errors, alone.standard_errors, 1e-3)


@pytest.mark.parametrize("goal", [{}, {"multiplier": 0.1}, {"noise_norm": 1.0}])
def test_a_curve_read_later_reads_none_of_the_users_arrays(goal):
    A, _, x, _ = noisy("phillips", 48)
    B, L = many(A, x, 100)[0], D(48).toarray()
    expected = lstrs.tikhonov(A, B[:, 7], L=L, **goal).curve
    hidden = Opaque(A)
    results = [lstrs.tikhonov(given, B, L=L, **goal) for given in (A, hidden)]
    A[:], B[:], L[:], before = np.nan, np.nan, np.nan, hidden.products
    for result in *results, pickle.loads(pickle.dumps(results[0])), copy.deepcopy(results[1]):
        curve = result.columns[7].curve
        np.testing.assert_allclose(curve.misfits, expected.misfits, 1e-3)
        assert curve.corner == pytest.approx(expected.corner, rel=1e-4)
    assert hidden.products == before


def test_the_columns_of_a_band_share_its_factors(monkeypatch):
    calls, factor = [], band_factors.dpbtrf
    monkeypatch.setattr(band_factors, "dpbtrf", lambda *a, **k: calls.append(1) or factor(*a, **k))
    A, x, options = MODELS["band"]
    assert lstrs.tikhonov(A, many(A, x, 20)[0], multiplier=5, **options).success
    assert len(calls) == 1


@pytest.mark.parametrize("goal", [{}, {"multiplier": 0.1}])
def test_many_columns_take_little_memory_and_few_lines(goal, capsys):
    A, _, x, _ = noisy("phillips", 60)
    B = many(A, x, 20_000)[0]
    tracemalloc.start()
    result = lstrs.tikhonov(A, B, **goal)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < 4 * (B.nbytes + result.x.nbytes)
    lstrs.tikhonov(A, B[:, :2000], verbose=1, **goal)
    shown = capsys.readouterr().out
    assert "2000 of 2000 columns" in shown and len(shown.splitlines()) < 200


@every_model
def test_a_prepared_solver_answers_as_tikhonov_does_from_any_thread(name):
    A, x, options = MODELS[name]
    solver, B = lstrs.TikhonovSolver(A, **options), many(A, x, 3)[0]
    goals = {}, {"multiplier": 0.01}, {"multiplier": 2, "uncertainty": True}
    calls = [(b, goal) for b in B.T for goal in goals]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda call: solver.solve(call[0], **call[1]), calls))
    for (b, goal), result in zip(calls, results, strict=True):
        assert result.success and error(result.x, lstrs.tikhonov(A, b, **goal, **options).x) < 1e-6
    assert error(pickle.loads(pickle.dumps(solver)).solve(B[:, 0]).x, results[0].x) < 1e-9


@pytest.mark.parametrize("options", [{}, {"L": D(120)}, {"nonnegative": True}])
def test_a_prepared_solver_reads_an_operator_once(options):
    A, b, x, _ = noisy("heat", 120)
    solver = lstrs.TikhonovSolver(hidden := Opaque(A), **options)
    first = solver.solve(b)
    later = [solver.solve(2 * b, prior=x), solver.solve(b, multiplier=1e-4, uncertainty=True)]
    assert first.products + sum(result.products for result in later) == hidden.products
    assert first.products > 120 and all(result.products <= 6 for result in later)


def test_a_prepared_solver_takes_gaps_and_complex_data_and_names_bad_input():
    A, b, _, _ = noisy("heat", 40)
    solver, gappy = lstrs.TikhonovSolver(A), np.ma.array(b, mask=np.arange(40) % 5 == 0)
    for data in b, gappy, 1j * b, np.ma.array(b, mask=np.arange(40) % 3 == 0), gappy:
        assert error(solver.solve(data).x, lstrs.tikhonov(A, data).x) < 1e-9
    with pytest.raises(ValueError, match="L must have 40 columns"):
        lstrs.TikhonovSolver(A, L=np.eye(3))
    with pytest.warns(lstrs.RegularisationWarning) as caught:
        solver.solve(b, noise_norm=1e9)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("form", [np.asarray, Opaque])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shape", [(24, 22), (528,)])
def test_few_data_are_solved_in_data_space_with_exact_errors(shape, order, form):
    rng, L = np.random.default_rng(0), D(shape, order)
    A = rng.random((30, 528)) ** 4
    b = A @ np.sin(np.arange(528) / 90) + 0.05 * rng.standard_normal(30)
    result = lstrs.tikhonov(form(A), b, L=L, noise_norm=0.3, uncertainty=True)
    root = np.linalg.inv(np.linalg.qr(np.r_[A, result.multiplier**0.5 * L.toarray()], mode="r"))
    assert result.method == "tikhonov/data_space" and result.products < 30 + 25
    assert result.success and error(result.x, exact(A, b, result.multiplier, L)) < 1e-7
    assert error(result.standard_errors, result.noise_level * norm(root, axis=1)) < 1e-6


@pytest.mark.parametrize("bounds", [(0, None), (0.02, 0.3)])
@pytest.mark.parametrize("goal", ["auto", "l_curve", "multiplier", "noise_norm"])
def test_a_map_within_bounds_agrees_with_the_active_set(goal, bounds, monkeypatch):
    rates, rng = np.geomspace(0.3, 100, 13), np.random.default_rng(0)
    left, right = (np.exp(-(np.linspace(0, 2, m)[:, None] ** 2) * rates) for m in (6, 11))
    A, hump = lstrs.kronecker(left, right), np.exp(-((np.log(rates) - 2) ** 2))
    b = A @ (np.outer(hump, hump).ravel() / 3 + 0.02) + 0.01 * rng.standard_normal(66)
    aim = {"multiplier": {"multiplier": 0.01}, "noise_norm": {"noise_norm": 0.1}}
    options = aim.get(goal, {"rule": goal}) | {"bounds": bounds, "uncertainty": True}
    dense = lstrs.tikhonov(A, b, **options)
    monkeypatch.setattr(plan, "_SMALL_BOX", 0)
    monkeypatch.setattr(plan, "_MEDIUM_BOX", 0)
    dual = lstrs.tikhonov(A, b, max_products=150, **options)
    assert dual.success and error(dual.x, dense.x) < 1e-4
    assert error(dual.standard_errors, dense.standard_errors) < 1e-3


@pytest.mark.parametrize("options", [{}, {"multiplier": 1}, {"nonnegative": True}, {"L": D(12)}])
def test_a_tall_dask_array_is_read_a_few_times(options):
    da = pytest.importorskip("dask.array")
    rng, reads = np.random.default_rng(0), []
    M = rng.standard_normal((900, 12)) * np.geomspace(1, 1e-2, 12)
    B = M @ rng.standard_normal((12, 3)) + 0.3 * rng.standard_normal((900, 3))
    A = da.from_array(M, chunks=(400, 7)).map_blocks(lambda a: reads.append(1) or a, meta=M[:0])
    options = options | {"weights": np.arange(900) % 4, "uncertainty": True}
    result, local = (lstrs.tikhonov(given, B, **options) for given in (A, M))
    assert error(result.x, local.x) < 1e-8 and len(reads) <= 6 * 10
    assert error(result.standard_errors, local.standard_errors) < 1e-8


@pytest.mark.parametrize("form", [np.asarray, Opaque, lambda _: lstrs.convolution([3, 2, 1], 64)])
@pytest.mark.parametrize("options", [{}, {"multiplier": 1e-3}, {"nonnegative": True}])
def test_a_budget_that_is_not_reached_changes_nothing(options, form):
    A, b, _, _ = noisy("phillips", 64)
    free = lstrs.tikhonov(form(A), b, L=D(64), **options)
    capped = lstrs.tikhonov(form(A), b, L=D(64), max_products=free.products + 4, **options)
    assert (free.method, free.products) == (capped.method, capped.products)
    assert np.array_equal(free.x, capped.x)


def test_a_multiple_of_a_convolution_is_transformed_too():
    A, x, options = MODELS["transform"]
    plain, scaled = (lstrs.tikhonov(M, A @ x, multiplier=1, **options) for M in (A, -1.0 * A))
    assert scaled.products == plain.products == 3 and error(-scaled.x, plain.x) < 1e-12


def test_the_method_is_honoured_under_bounds(monkeypatch):
    A, b, _, _ = noisy("phillips", 500)
    options = {"multiplier": 1.0, "nonnegative": True}
    entries, steps = (lstrs.tikhonov(Opaque(A), b, method=m, **options) for m in ("svd", "krylov"))
    assert steps.products < 200 < 500 < entries.products and error(steps.x, entries.x) < 1e-5
    assert not steps.warnings and not entries.warnings
    monkeypatch.setattr(plan, "_LARGE_BOX", 0)
    monkeypatch.setattr(plan, "_MEDIUM_BOX", 0)
    too_large = lstrs.tikhonov(A, b, method="svd", **options)
    assert too_large.success and "method='svd'" in too_large.warnings[0]


@pytest.mark.parametrize(
    "options", [{"nonnegative": True}, {"uncertainty": True}, {"method": "svd"}]
)
def test_the_clock_is_read_while_an_operator_is_made_dense(options, monkeypatch):
    A, b, _, _ = noisy("heat", 300)
    hidden = Opaque(A)
    monkeypatch.setattr(time, "monotonic", lambda: float(hidden.products))  # a second for each
    result = lstrs.tikhonov(hidden, b, multiplier=1e-3, time_limit=20, **options)
    assert result.status == "time_limit" and hidden.products < 30
