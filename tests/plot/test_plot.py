import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import lstrs
import regtools
from lstrs import plot

A, EXACT_DATA, X = regtools.shaw(32)
B = regtools.add_noise(EXACT_DATA, 0.01)
H = np.diag([-2.0, -0.5, 2.0, 3.0])
AWKWARD = r"_cost $\notacommand{$"


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label().startswith(label))
    return found.get_xydata()


FIGURES = {
    "solution": lambda **k: plot.solution(lstrs.tikhonov(A, B), X, **k),
    "fit": lambda **k: plot.fit(lstrs.tikhonov(A, B), A, B, **k),
    "images": lambda **k: plot.images({"a": np.eye(4), "b": np.ones((3, 5, 3))}, **k),
    "convergence": lambda **k: plot.convergence(lstrs.lstr(A, B, 5), **k),
    "secular": lambda **k: plot.secular(lstrs.diagnose(H, np.ones(4), 1), **k),
    "l_curve": lambda **k: plot.l_curve(lstrs.tikhonov(A, B), **k),
    "rule_curve": lambda **k: plot.rule_curve(lstrs.tikhonov(A, B), **k),
    "picard": lambda **k: plot.picard(regtools.picard(A, B), 1e-3, **k),
}


@pytest.mark.parametrize("name", plot.__all__)
def test_each_takes_and_returns_labelled_axes(name, ax):
    assert FIGURES[name](ax=ax) is ax
    assert ax.figure.axes[-1].get_xlabel() and ax.get_ylabel() and ax.has_data()


def test_without_axes_a_figure_is_made_and_not_shown(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    figure = plot.solution(X).figure
    assert plt.fignum_exists(figure.number)
    plt.close(figure)


def test_labels_stay_text(ax):
    plot.solution({AWKWARD: X}, ax=ax)
    plot.images({AWKWARD: np.eye(3)}, ax=ax.figure.add_subplot())
    ax.figure.savefig(io.BytesIO())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [AWKWARD]


def test_a_comparison_brings_its_truth_and_its_unit(ax):
    table = lstrs.compare(A, B, 5, least_squares=True, methods=["gltr", "lstr"], truth=X)
    np.testing.assert_array_equal(line(plot.solution(table, ax=ax), "truth")[:, 1], X)
    ax.clear()
    plot.convergence(table, ax=ax)
    for row in table.rows:
        assert line(ax, row.method)[-1, 0] == pytest.approx(row.products)


def test_images_are_unstacked_by_columns(ax):
    image = np.arange(6.0).reshape(2, 3)
    plot.images(image.ravel(order="F"), shape=(2, 3), ax=ax)
    np.testing.assert_allclose(ax.images[0].get_array(), image)


@pytest.mark.parametrize("method", ["dense", "lanczos"])
@pytest.mark.parametrize("first", [1, 1e-6, 0])
def test_the_secular_function_and_the_solution_on_it(first, method, ax):
    g = np.array([first, 1, 1, 1])
    result = lstrs.lstrs(H, g, 1.5, eigensolver="dense")
    plot.secular(lstrs.diagnose(H, g, 1.5, method=method), result, ax=ax)
    at, phi = line(ax, "φ")[100]
    assert phi == pytest.approx(g @ np.linalg.solve(H - at * np.eye(4), g))
    assert line(ax, "solution")[0] == pytest.approx([-result.multiplier, -g @ result.x], rel=1e-5)
    assert len(line(ax, "iterates")) == len(result.history)


@pytest.mark.parametrize("method", ["dense", "lanczos"])
def test_the_other_local_minimum_is_in_view(method, ax):
    g = np.array([0.2, 1, 1, 1])
    found = lstrs.diagnose(H, g, 1.5, method=method)
    at, phi = line(plot.secular(found, ax=ax), "other local minimum")[0]
    assert (at, phi) == pytest.approx((-found.local_multiplier, -g @ found.local_minimum))
    assert ax.get_xlim()[0] < at < ax.get_xlim()[1] and ax.get_ylim()[0] < phi < ax.get_ylim()[1]


@pytest.mark.parametrize("rule", ["robust_gcv", "l_curve", "ncp"])
def test_the_chosen_point_is_the_optimum_of_the_rule(rule, ax):
    result = lstrs.tikhonov(A, B, rule=rule)
    curve, point = (each.get_xydata() for each in plot.rule_curve(result, ax=ax).lines)
    k = np.searchsorted(curve[:, 0], result.multiplier)
    assert point[0, 0] == result.multiplier
    assert point[0, 1] == (max if rule == "l_curve" else min)(curve[k - 3 : k + 4, 1])


def test_the_corner_is_marked_whatever_the_rule(ax):
    corner = lstrs.tikhonov(A, B, rule="l_curve")
    plot.l_curve(lstrs.tikhonov(A, B), ax=ax)
    assert line(ax, "corner")[0] == pytest.approx([corner.misfit, corner.x_norm], rel=0.02)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.solution(X, X[:3]), "truth must have 32"),
        (lambda: plot.images(np.ones(6)), "pass its shape"),
        (lambda: plot.l_curve(lstrs.lstr(A, B, 5)), "lstrs.tikhonov"),
        (lambda: plot.rule_curve(lstrs.tikhonov(A, np.c_[B, B])), "result.columns"),
        (lambda: plot.solution(X, xscale="log"), "positive t"),
        (lambda: plot.images(np.eye(3), limits=(1, 1)), "black < white"),
        (lambda: plot.fit(X[:5], A, B), "x must have shape"),
        (lambda: plot.fit(X, A, B[:5]), "b needs 32"),
        (lambda: plot.fit(X, A, B, weights=np.eye(32)), "weights must be a vector"),
        (lambda: plot.fit(X, A, B, shape=(5, 5)), "pass its shape"),
        (lambda: plot.secular(H), "lstrs.diagnose"),
        (lambda: plot.picard(A), "regtools.picard"),
        (lambda: plot.convergence(X), "Result"),
    ],
)
def test_bad_arguments(draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw()


def test_a_fit_shows_what_the_noise_model_made_of_the_data():
    A, L = np.eye(60), lstrs.difference_matrix(60, 2)
    b = 1.0 * np.random.default_rng(0).poisson(np.linspace(50, 90, 60))
    counted = lstrs.tikhonov(A, b, L=L, noise="poisson", background=5, multiplier=100)
    ax, fit = lstrs.plot.fit(counted, A, b, background=5, yscale="log"), counted.x + 5
    np.testing.assert_allclose(ax.figure.axes[-1].lines[-1].get_ydata(), (b - fit) / fit**0.5)
    assert ax.get_yscale() == "log"
    b[20] = 1000
    ax = lstrs.plot.fit(lstrs.tikhonov(A, b, L=L, noise="outliers", multiplier=1e4), A, b)
    assert ax.lines[-1].get_label() == "outliers"
    assert ax.lines[-1].get_xydata().tolist() == [[20, 1000]]
    assert abs(ax.figure.axes[-1].lines[-1].get_ydata()).max() < 40
