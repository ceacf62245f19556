"""What the manual's prose says of behaviour, where no test of a solver says it already."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

import lstrs
import regtools
from lstrs._cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


def example(name):
    plt.switch_backend("agg")
    namespace = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    plt.close("all")
    return namespace


def test_the_draws_of_the_spectrum_cover_the_area():
    found = example("curves/spectrum")
    assert found["low"] < found["true_area"] < found["high"] < 1.1 * found["low"]


def test_the_tall_peak_of_the_counts_is_low_but_keeps_its_area():
    found = example("curves/counts")
    result, truth = found["result"], found["truth"]
    assert result.x[70] + 2 * result.standard_errors[70] < truth[70]
    assert result.x[:105].sum() == pytest.approx(truth[:105].sum(), rel=0.03)


def test_an_unknown_dark_rate_is_found_and_tends_to_be_low():
    found = example("curves/counts")
    fitted, A, dark = found["fitted"], found["longer_A"], found["dark"]
    assert fitted.success and abs(fitted.baseline - dark) < 2 * fitted.baseline_errors < dark / 3
    B = np.random.default_rng(1).poisson(A @ found["truth"] + dark, (20, len(A))).T
    rates = lstrs.tikhonov(A, B, L=found["L"], noise="poisson", baseline=found["ones"]).baseline
    assert 0.8 * dark < rates.mean() < 0.97 * dark


def test_the_monotone_curve_passes_its_own_tests_and_the_shell_agrees(tmp_path, monkeypatch):
    found = example("curves/monotone")
    result, free = found["result"], found["free"]
    band = np.ptp(np.quantile(result.draws, [0.025, 0.975], axis=1), axis=0).mean()
    assert (
        np.diff(result.x).min() > -1e-12 and 0 < max(np.maximum.accumulate(free.x) - free.x) < band
    )
    assert result.noise_level == pytest.approx(1, abs=0.1) and result.misfit < 1.05 * free.misfit
    monkeypatch.chdir(tmp_path)
    table = np.c_[found["concentration"], found["b"], 1 / found["sigma"]]
    np.savetxt("table.csv", table, header="concentration signal weight")
    assert main([*found["__doc__"].split("``")[1].split()[1:], "-o", "x.npy"]) == 0
    np.testing.assert_allclose(np.load("x.npy")[:, 1], result.x[found["places"]], atol=1e-6)


def test_without_a_baseline_an_offset_passes_for_a_slow_decay():
    found = example("curves/decays")
    with pytest.warns(lstrs.RegularisationWarning):
        bare = lstrs.tikhonov(found["A"], found["b"], L=found["L"], nonnegative=True)
    assert bare.x[-1] > 10 * found["result"].x[-1]


def test_taking_the_weather_for_white_noise_gives_a_rougher_series():
    pytest.importorskip("statsmodels")
    found = example("curves/series")
    white = lstrs.tikhonov(found["A"], found["b"], L=found["L"])
    assert white.x_norm > found["result"].x_norm
    errors, gaps = found["result"].standard_errors, found["b"].mask
    assert errors[gaps].mean() > 1.5 * errors[~gaps].mean()


def test_the_width_of_the_blur_is_found():
    assert example("nonlinear/blur_width")["width"] == pytest.approx(0.06, rel=0.02)


@pytest.mark.parametrize(
    ("order", "options", "method"),
    [
        (200, {}, "more_sorensen"),
        (201, {}, "gltr"),
        (200, {"max_vectors": 100}, "gltr"),
        (200, {"M_inverse": np.eye(200)}, "gltr"),
        (200, {"max_vectors": 7}, "gltr"),
        (200, {"max_vectors": 8}, "lstrs"),
        (200, {"max_vectors": 64}, "lstrs"),
        (200, {"preconditioner": "diagonal"}, "lstrs"),
    ],
)
def test_the_method_that_solve_takes(order, options, method):
    H = np.diag(np.linspace(-1, 1, order))
    assert lstrs.solve(H, np.ones(order), 1.0, **options).method.startswith(method)


def test_sdp_recycles_into_the_steps_of_lstrs_on_arpack():
    problem = regtools.laplacian(16)
    sdp, arpack = lstrs.solve(*problem, method="sdp"), lstrs.lstrs(*problem, eigensolver="arpack")
    assert sdp.products == arpack.products


@pytest.mark.parametrize("family", [regtools.laplacian, regtools.udut])
def test_the_products_of_the_eigensolvers(family):
    subspace, arpack, filtered = (
        lstrs.lstrs(*family(), eigensolver=name).products
        for name in ("subspace", "arpack", "tchebyshev")
    )
    assert subspace <= arpack < 1.3 * subspace < filtered < 2.3 * subspace


def test_the_corner_comes_unasked_only_from_a_decomposition():
    A, b, _ = regtools.heat(100)
    b = regtools.add_noise(b, 0.01)
    assert lstrs.tikhonov(A, b).curve.corner
    assert lstrs.tikhonov(A, b, multiplier=1e-4).curve.corner
    assert lstrs.tikhonov(A, b, method="krylov").curve.corner is None
    assert lstrs.tikhonov(A, b, nonnegative=True).curve.corner is None


@pytest.mark.parametrize("stored", [None, 0, 5])
def test_the_products_of_lstr(stored):
    A, b = sp.diags_array(np.linspace(1, 3, 300)), np.ones(300)
    result = lstrs.lstr(A, b, 5.0, max_vectors=stored)
    k = result.iterations
    assert result.products == 2 * k + 4 + (0 if stored is None else 2 * (k - stored - 1))


def test_twenty_radii_cost_about_as_much_as_the_hardest():
    A, b, x = regtools.heat(200)
    b = regtools.add_noise(b, 1e-3)
    path = lstrs.LeastSquaresPath(A, b)
    total = sum(path.lstr(share * norm(x)).products for share in np.linspace(0.05, 1, 20))
    assert total < 1.2 * lstrs.lstr(A, b, norm(x)).products


@pytest.mark.parametrize("name", ["heat", "phillips", "blur", "gravity", "deriv2", "ursell"])
def test_six_problems_have_a_matrix_free_form(name):
    free, dense = (getattr(regtools, name)(8, matrix_free=free).A for free in (True, False))
    v = np.arange(dense.shape[1], dtype=float)
    assert not isinstance(free, np.ndarray) and not sp.issparse(free)
    np.testing.assert_allclose(free @ v, dense @ v, atol=1e-12)


@pytest.mark.parametrize("name", ["heat", "phillips", "shaw", "baart"])
def test_four_problems_refuse_an_odd_order(name):
    with pytest.raises(ValueError, match="9"):
        getattr(regtools, name)(9)


def test_picard_takes_a_kronecker_product_too_large_to_form():
    factor = np.diag(np.linspace(1, 2, 500))
    found = regtools.picard(lstrs.kronecker(factor, factor), np.ones(500**2))
    assert found.singular_values[[0, -1]] == pytest.approx([4, 1])


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_total_variation_is_complex_only_for_complex_data_and_a_real_model(form):
    steps = np.repeat([1.0, 2.0], 8)
    F = np.fft.fft(np.eye(16), norm="ortho")
    assert lstrs.total_variation(form(F), F @ steps, multiplier=0.1).x.dtype == float
    assert lstrs.total_variation(form(np.eye(16)), 1j * steps, multiplier=0.1).x.dtype == complex


def test_with_order_zero_the_points_reach_only_the_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A, b, _ = regtools.phillips(12)
    t = np.geomspace(1, 100, 12)
    for name, value in {"A": A, "b": b, "t": t}.items():
        np.save(name, value)
    command = "tikhonov A.npy b.npy --multiplier 1 --order 0 --points t.npy -o x.npy"
    assert main(command.split()) == 0
    np.testing.assert_allclose(np.load("x.npy").T, [t, lstrs.tikhonov(A, b, multiplier=1).x])
