"""The figures show the right numbers, under the right names, and can be read."""

import itertools
from argparse import Namespace
from dataclasses import fields, replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import lstrs
import regtools
from lstrs import difference_matrix, plot, tikhonov
from lstrs._cli import figures

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")

N = 200
A, EXACT, X = regtools.heat(N)
B = regtools.add_noise(EXACT, 0.01)
TWO = np.c_[B, regtools.add_noise(2 * EXACT, 0.05)]
Z = X * np.exp(1j * np.linspace(0, 9, N))


@pytest.fixture(autouse=True)
def no_display():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def marked(ax, marker):
    return [p for line in ax.lines if line.get_marker() == marker for p in line.get_xydata()]


def assert_apart(figure, texts):
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in texts() if text.get_text()]
    assert len(boxes) > 1
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = axis.get_major_ticks() + axis.get_minor_ticks()
    return [tick.label1 for tick in ticks if low <= tick.get_loc() <= high]


@pytest.mark.parametrize("goal", [{}, {"noise_norm": 0.0068}, {"radius": 2}])
def test_the_star_is_on_the_curve_under_bounds(goal):
    b = B if "noise_norm" in goal else regtools.add_noise(EXACT - EXACT.mean() / 2, 0.01)
    result = tikhonov(A, b, nonnegative=True, **goal)
    ax = plot.l_curve(result)
    assert_allclose(marked(ax, "*"), [[result.misfit, result.x_norm]])
    assert np.abs(lines(ax)["L-curve"] / marked(ax, "*") - 1).max(axis=1).min() < 1e-6
    assert not marked(ax, "o")


@pytest.mark.parametrize("goal", [{}, {"noise_norm": 0.0068}, {"multiplier": 1e-15}])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_corner_is_that_of_the_rule(order, goal):
    L = difference_matrix(N, order) if order else None
    rule, result = tikhonov(A, B, L=L, rule="l_curve"), tikhonov(A, B, L=L, **goal)
    assert result.curve.corner[0] == rule.curve.corner[0] == rule.multiplier
    assert_allclose(marked(plot.l_curve(result), "o"), [[rule.misfit, rule.x_norm]], rtol=1e-6)


@pytest.mark.parametrize("rule", ["auto", "l_curve"])
def test_a_curve_without_a_corner_has_none_marked(rule):
    ax = plot.l_curve(tikhonov(np.eye(N), B, rule=rule))
    assert not any("corner" in label for label in lines(ax))


@pytest.mark.parametrize(
    ("options", "misfit", "size"),
    [
        ({}, "‖Ax − b‖", "‖x‖"),
        ({"L": difference_matrix(N, 1)}, "‖Ax − b‖", "‖Lx‖"),
        ({"weights": np.full(N, 2), "prior": X / 2}, "‖W(Ax − b)‖", "‖x − prior‖"),
        ({"L": difference_matrix(N, 1), "prior": X / 2}, "‖Ax − b‖", "‖L(x − prior)‖"),
    ],
)
def test_the_axes_say_what_is_drawn(options, misfit, size):
    result = tikhonov(A, B, radius=0.05, **options)
    ax = plot.l_curve(result)
    assert ax.get_xlabel().endswith(misfit) and ax.get_ylabel().endswith(size)
    assert plot.rule_curve(result).get_ylabel().endswith(size)


def test_columns_have_a_curve_each_unless_they_are_joint():
    apart, joint = tikhonov(A, TWO), tikhonov(A, TWO, joint=True)
    assert_allclose(marked(plot.l_curve(apart.columns), "*"), np.c_[apart.misfit, apart.x_norm])
    total = [[np.linalg.norm(A @ joint.x - TWO), np.linalg.norm(joint.x)]]
    for result in (joint, joint.columns[1]):
        ax = plot.l_curve(result)
        assert_allclose(marked(ax, "*"), total)
        assert "all columns" in ax.get_xlabel()


@pytest.mark.parametrize("span", [1.0001, 1.5, 4, 9, 20, 200, 1e4])
def test_logarithmic_labels_keep_apart(span):
    ax = plot.l_curve(tikhonov(A, B), ax=plt.subplots(figsize=(4.6, 4), layout="constrained")[1])
    ax.set_xlim(3.1e-4, 3.1e-4 * span)
    assert_apart(ax.figure, lambda: tick_labels(ax.xaxis))


@pytest.mark.parametrize("count", [2, 7])
@pytest.mark.parametrize("shape", [(1000, 100), (100, 1000), (500, 3), (64, 64)])
def test_titles_and_ticks_of_images_keep_apart(shape, count):
    ax = plot.images({f"restored with the rule number {k}": np.ones(shape) for k in range(count)})
    assert_apart(ax.figure, lambda: [*ax.texts, *tick_labels(ax.xaxis)])
    assert_apart(ax.figure, lambda: tick_labels(ax.yaxis) + tick_labels(ax.xaxis))


def test_the_colour_bar_is_in_the_units_of_all_the_panels():
    ax = plot.images({"faint": 30 * np.eye(4), "bright": 500 * np.eye(4) - 20})
    assert [image.get_clim() for image in ax.images] == [(-20, 480)] * 2
    assert ax.child_axes[0].get_ylim() == (-20, 480)
    assert plot.images(np.full((2, 2, 3), 7.0), limits=(0, 5)).child_axes[0].get_ylim() == (0, 5)


def test_complex_images_and_columns_have_a_panel_each():
    K, b, _ = regtools.blur(8)
    result = tikhonov(K, np.c_[b, 1j * b], multiplier=1e-3)
    ax = plot.images(result)
    assert len(ax.images) == 4
    assert_array_equal(ax.images[3].get_array().ravel(order="F"), result.x[:, 1].imag)


@pytest.mark.parametrize(
    ("t", "given", "scale"),
    [
        (np.logspace(-3, 3, N), None, "log"),
        (np.logspace(3, -3, N), None, "log"),
        (np.linspace(1e-3, 1e3, N), None, "linear"),
        (np.geomspace(1, 2, N), None, "linear"),
        (np.logspace(-3, 3, N), "linear", "linear"),
        (np.linspace(1, 2, N), "log", "log"),
    ],
)
def test_the_axis_suits_t(t, given, scale):
    assert plot.solution(X, t=t, xscale=given).get_xscale() == scale
    assert plot.fit(X, A, B, t=t, xscale=given).get_xscale() == scale


@pytest.mark.parametrize("pack", [list, np.array, np.column_stack, lambda v: np.array(v).tolist()])
def test_two_vectors_are_two_curves(pack):
    curves = [line.get_ydata() for line in plot.solution(pack([X, 0.9 * X])).lines]
    assert_array_equal(curves, [X, 0.9 * X])


def test_the_legend_of_many_curves_fits():
    ax = plot.solution(np.outer(X, np.arange(60)))
    ax.figure.draw_without_rendering()
    assert len(ax.lines) == 60 and ax.get_legend().get_window_extent().height < ax.bbox.height


def test_each_part_of_each_column_has_its_band():
    result = tikhonov(A, np.c_[A @ Z, 2 * A @ Z], multiplier=1e-4)
    result = replace(result, standard_errors=np.tile([1 + 2j, 3 + 4j], (N, 1)))
    ax = plot.solution(result)
    wanted = [part for x in result.x.T for part in (x.real, x.imag)]
    for error, (x, line, band) in enumerate(zip(wanted, ax.lines, ax.collections, strict=True), 1):
        assert_array_equal(line.get_ydata(), x)
        t, y = band.get_paths()[0].vertices.T
        assert_allclose(abs(y - x[t.astype(int)]), 2 * error)
    assert not plot.solution(result, errors=False).collections


@pytest.mark.parametrize("x", [X, Z], ids=["real x", "complex x"])
@pytest.mark.parametrize("M", [A, A * (1 + 2j)], ids=["real A", "complex A"])
@pytest.mark.parametrize(
    "form",
    [np.array, sp.csr_array, aslinearoperator, lambda M: (M.__matmul__, M.conj().T.__matmul__)],
)
def test_fit_takes_any_operator(form, M, x):
    ax = plot.fit(x, form(M), B)
    fits = [v[:, 1] for label, v in lines(ax).items() if label.startswith("fit")]
    residuals = [line.get_ydata() for line in ax.figure.axes[-1].lines[1:]]
    units = np.array([1, 1j])[: len(fits)]
    assert_allclose(units @ fits, M @ x, atol=1e-14)
    assert_allclose(units @ residuals, B - M @ x, atol=1e-14)


def test_fit_leaves_gaps_out_and_weights_the_residual():
    b, weights = np.ma.array(TWO.copy()), np.full(N, 3.0)
    b[5, 0], b[6], weights[6:8] = np.ma.masked, np.nan, 0
    result = tikhonov(A, b, weights=weights)
    ax = plot.fit(result, A, b, weights=weights)
    wanted = 3 * (TWO - A @ result.x)
    wanted[5, 0] = wanted[6:8] = np.nan
    drawn = [line.get_xydata()[:, 1] for line in ax.figure.axes[-1].lines[1:]]
    assert_allclose(drawn, wanted.T, atol=1e-14)
    assert np.flatnonzero(np.isnan(lines(ax)["data"][:, 1])).tolist() == [5, 6, 7]


@pytest.mark.parametrize("stacked", [True, False])
@pytest.mark.parametrize("shape", [(10, 20), (10, 20, 3)])
def test_fit_draws_images(shape, stacked):
    x, b = (v if len(shape) == 2 else np.outer(v, [1, 2, 3]) for v in (X, B))
    given = (v if stacked else v.reshape(shape, order="F") for v in (x, b))
    ax = plot.fit(next(given), A, next(given), shape=shape)
    (residual,) = ax.figure.axes[-1].images
    reach = abs(b - A @ x).max()
    assert residual.get_clim() == pytest.approx((-reach, reach))
    assert [text.get_text() for text in ax.texts] == ["data", "fit"]


def test_fit_keeps_within_axes_placed_by_hand():
    ax = plt.figure().add_axes((0.5, 0.5, 0.4, 0.4))
    plot.fit(X, A, B, ax=ax)
    upper, lower = (each.get_position() for each in ax.figure.axes)
    assert (lower.x0, lower.y0, upper.x1, upper.y1) == pytest.approx((0.5, 0.5, 0.9, 0.9))


def test_a_factorisation_converges_by_iterations_and_a_direct_solve_says_so():
    ax = plot.convergence(lstrs.more_sorensen(A.T @ A, -A.T @ B, 3))
    assert ax.get_xlabel() == "iteration" and len(set(ax.lines[0].get_xdata())) > 3
    assert "no iterations" in plot.convergence(tikhonov(A, B)).texts[0].get_text()


def test_the_history_of_lstr_has_no_stale_row():
    M, b, _ = regtools.heat(1000)
    result = lstrs.lstr(M, regtools.add_noise(b, 0.01), 7.705072, rtol=1e-6)
    assert (np.diff(np.log(plot.convergence(result).lines[0].get_ydata())) < np.log(2)).all()


def test_a_plain_result_can_be_drawn():
    full = tikhonov(A, B)
    history = tuple(lstrs.Iteration(k, 2 * k, 1.0, full.x_norm + 1 / k) for k in range(1, 6))
    given = {f.name: getattr(full, f.name) for f in fields(lstrs.Result)}
    result = lstrs.Result(**given | {"history": history, "products": 12})
    assert len(plot.convergence(result).lines[0].get_xdata()) == 6
    assert len(plot.images(result, shape=(10, 20)).images) == 1
    assert len(figures.regularised(result, "plain", A, B).axes) == 3


@pytest.mark.parametrize(("b", "joint"), [(B, False), (TWO, False), (TWO, True), (A @ Z, False)])
def test_the_command_draws_the_fit_and_the_curves(b, joint):
    figure = figures.regularised(tikhonov(A, b, joint=joint), "title", A, b)
    _, fit, l_curve, rule, residual = figure.axes
    assert "data" in lines(fit) and residual.get_ylabel() == "residual"
    assert len(marked(l_curve, "*")) == len(marked(rule, "*")) == (1 if joint else b.ndim)


def test_a_comparison_shows_how_its_solutions_differ():
    table = lstrs.compare(A, B, 3, least_squares=True, methods=["steihaug", "lstr"])
    gaps = lines(figures.comparison(table, Namespace(image_shape=None), "title").axes[1])
    assert_array_equal(
        gaps["steihaug"][:, 1], table.results["steihaug"].x - table.results["lstr"].x
    )


@pytest.mark.parametrize("errors", [{"uncertainty": True}, {"draws": 20}])
def test_a_band_never_crosses_a_bound(errors):
    small, clean, _ = regtools.phillips(40)
    result = tikhonov(small, regtools.add_noise(clean, 0.02), bounds=(0, 1.0), **errors)
    edges = plot.solution(result).collections[0].get_paths()[0].vertices[:, 1]
    assert edges.min() == 0 and edges.max() <= 1
    assert "draws" not in errors or np.isin(np.quantile(result.draws, 0.975, axis=1), edges).all()


def test_the_fit_includes_a_baseline_and_may_be_nonlinear():
    result = tikhonov(A, B + 7, baseline=np.ones(N))
    assert_allclose(plot.fit(result, A, B + 7).lines[1].get_ydata(), A @ result.x + result.baseline)
    assert_allclose(plot.fit(X, np.exp, B).lines[1].get_ydata(), np.exp(X))


@pytest.mark.parametrize("entries", [slice(-1), np.arange(N - 1), np.arange(N) < N - 1])
@pytest.mark.parametrize("errors", [{"uncertainty": True}, {"draws": 20, "nonnegative": True}])
def test_a_solution_may_leave_entries_out(entries, errors):
    result, t = tikhonov(A, B, multiplier=0.1, **errors), np.linspace(0, 1, N)
    whole = plot.solution(result, X, t=t)
    part = plot.solution(result, X[:-1], t=t[:-1], entries=entries)
    for kept, line in zip(part.lines, whole.lines, strict=True):
        assert_array_equal(kept.get_xydata(), line.get_xydata()[:-1])
    band, full = (
        set(map(tuple, ax.collections[0].get_paths()[0].vertices)) for ax in (part, whole)
    )
    assert band == {corner for corner in full if corner[0] < 1}


def test_entries_keep_their_indices_and_the_truth_of_a_comparison():
    table = lstrs.compare(A, B, 3, least_squares=True, methods=["lstr"], truth=X)
    drawn = lines(plot.solution(table, entries=[2, 5]))
    assert_array_equal(drawn["truth"], [[2, X[2]], [5, X[5]]])
    assert_array_equal(drawn["lstr"][:, 1], table.results["lstr"].x[[2, 5]])


@pytest.mark.parametrize("entries", [3, [N], [0.5], [True], slice(0), slice(0.5), "all"])
def test_bad_entries(entries):
    with pytest.raises(ValueError, match="entries must"):
        plot.solution(X, entries=entries)


def test_masked_pixels_are_orange():
    ax = plot.images({"one": np.ma.masked_greater(np.eye(4), 0.5)})
    (shown,) = ax.images
    colours = {to_hex(c) for c in shown.to_rgba(shown.get_array()).reshape(-1, 4)}
    assert "#e69f00" in colours


def test_few_data_have_their_corner_marked_unasked():
    t = np.linspace(0, 1, 600)
    wide = np.exp(-(((t[::10, None] - t) / 0.05) ** 2))
    b = regtools.add_noise(wide @ np.sin(15 * t), 0.01)
    result = tikhonov(wide, b, L=difference_matrix(600, 2))
    assert result.method.endswith("/data_space") and len(marked(plot.l_curve(result), "o")) == 1
