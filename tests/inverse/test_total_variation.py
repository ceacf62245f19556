"""Total variation, against SciPy's optimisers and a plain primal-dual iteration."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import linprog, lsq_linear

import regtools
from lstrs import RegularisationWarning, Status, convolution, total_variation

STEPS = np.repeat([0.0, 1, 0.3, 0.8], 6)


def gradient(shape):
    """Dense, with an axis, a point and an unknown for its three indices."""
    n = np.prod(shape)
    units = np.eye(n).reshape(*shape, n, order="F")
    slopes = [np.diff(units, axis=k, append=units.take([-1], k)) for k in range(len(shape))]
    return np.array([slope.reshape(n, n, order="F") for slope in slopes])


def variation(x, shape):
    return norm(gradient(shape) @ x, axis=0).sum()


def reference(A, b, shape, mu, bounds):
    """Condat and Vũ's iteration with fixed steps, run to its end."""
    D = gradient(shape)
    x, p, step = np.zeros(A.shape[1]), np.zeros(D.shape[:2]), 0.5 / norm(A, 2) ** 2
    for _ in range(6000):
        new = np.clip(x - step * (A.T @ (A @ x - b) + p.ravel() @ D.reshape(-1, len(x))), *bounds)
        p += D @ (2 * new - x) / (8 * len(shape) * step)
        x, p = new, p / np.maximum(1, 2 * norm(p, axis=0) / mu)
    return x


def problem(m=40):
    rng = np.random.default_rng(m)
    A, noise = rng.standard_normal((m, 24)), 0.2 * rng.standard_normal(m)
    return A, A @ STEPS + noise, norm(noise)


def counted(A):
    calls = []
    return (lambda v: calls.append(0) or A @ v, lambda u: calls.append(0) or A.T @ u), calls


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0.1, np.inf), (STEPS / 2, 0.9)])
@pytest.mark.parametrize("shape", [(24,), (6, 4), (3, 1, 8), (2, 3, 4)])
def test_the_answer_is_the_minimiser_and_the_gap_is_true(shape, bounds):
    (A, b, _), mu = problem(18), 2.0
    x = reference(A, b, shape, mu, bounds)
    misfit, least = norm(A @ x - b), variation(x, shape)
    for goal in ({"multiplier": mu}, {"noise_norm": misfit}):
        result = total_variation(A, b, shape, bounds=bounds, rtol=1e-7, **goal)
        assert result.certified and norm(result.x - x) < 1e-4 * norm(x)
        assert result.multiplier == pytest.approx(mu, rel=1e-3)
        assert result.x_norm == pytest.approx(variation(result.x, shape))
        assert result.misfit == pytest.approx(norm(A @ result.x - b))
    rough = total_variation(A, b, shape, bounds=bounds, multiplier=mu, rtol=0.1)
    scale = mu * rough.x_norm + 0.1 * rough.misfit**2
    assert rough.objective - (misfit**2 + mu * least) <= rough.kkt * scale <= 0.1 * scale
    rough = total_variation(A, b, shape, bounds=bounds, noise_norm=misfit, rtol=0.1)
    assert rough.x_norm - least <= rough.kkt * rough.x_norm and rough.misfit <= 1.1 * misfit


def test_an_exact_fit_is_the_linear_programme():
    A, D, eye = problem(8)[0], np.diff(np.eye(24), axis=0), np.eye(23)
    equal = {"A_eq": np.c_[A, np.zeros((8, 23))], "b_eq": A @ STEPS, "bounds": (None, None)}
    least = linprog(np.r_[[0] * 24, [1] * 23], np.block([[D, -eye], [-D, -eye]]), [0] * 46, **equal)
    result = total_variation(A, A @ STEPS, noise_norm=0)
    assert result.success and result.misfit <= 1.01e-6 * norm(A @ STEPS)
    assert result.x_norm == pytest.approx(least.fun, rel=1e-3)


@pytest.mark.parametrize(("of_A", "of_b"), [(1e-30, 1), (1, 1e60), (1e40, 1e-40)])
def test_units_do_not_matter(of_A, of_b):
    A, b, noise = problem()
    plain, unit = total_variation(A, b, noise_norm=noise, bounds=(0, 1)), of_b / of_A
    scaled = total_variation(of_A * A, of_b * b, noise_norm=of_b * noise, bounds=(0, unit))
    assert scaled.products == plain.products
    np.testing.assert_allclose(scaled.x / unit, plain.x, atol=1e-8)


def test_weights_gaps_and_complex_data_are_the_plain_problem_that_they_stand_for():
    A, b, _ = problem()
    w, kept, tight = np.linspace(0.5, 3, 40), np.arange(40) % 5 > 0, {"multiplier": 2, "rtol": 1e-9}
    plain = total_variation((w[:, None] * A)[kept], (w * b)[kept], **tight)
    gapped = total_variation(A, np.ma.masked_invalid(np.where(kept, b, np.nan)), weights=w, **tight)
    np.testing.assert_allclose(gapped.x, plain.x, atol=1e-6)
    paired = total_variation(A[:20] + 1j * A[20:], b[:20] + 1j * b[20:], **tight)
    np.testing.assert_allclose(paired.x, total_variation(A, b, **tight).x, atol=1e-6)
    assert paired.x.dtype == float


def test_a_constant_is_returned_if_it_fits():
    A, b, _ = problem()
    level = np.linalg.lstsq(A.sum(axis=1, keepdims=True), b)[0][0]
    with pytest.warns(RegularisationWarning, match="flattest"):
        result = total_variation(A, b, noise_norm=norm(b))
    assert result.success and result.multiplier == np.inf
    for x in (result.x, *(total_variation(A, b, multiplier=mu).x for mu in (1e6, np.inf))):
        np.testing.assert_allclose(x, level)
    np.testing.assert_allclose(total_variation(A, b, multiplier=1e6, bounds=(2, 3)).x, 2)


def test_data_that_do_not_see_a_constant():
    D = np.diff(np.eye(24), axis=0)
    with pytest.warns(RegularisationWarning, match="one of many"):
        result = total_variation(D, D @ STEPS, multiplier=0.2, bounds=(0, 5), rtol=1e-8)
    np.testing.assert_allclose(D @ result.x, D @ STEPS - 0.1 * np.sign(D @ STEPS), atol=1e-5)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 0.5), (0.5, np.inf)])
def test_an_unreachable_noise_norm_is_an_error_with_a_true_bound(bounds):
    A, b, _ = problem()
    least = norm(lsq_linear(A, b, bounds).fun)
    with pytest.raises(ValueError, match="cannot be reached") as error:
        total_variation(A, b, noise_norm=least / 2, bounds=bounds)
    assert least / 2 < float(str(error.value).split()[-1]) <= 1.001 * least
    assert total_variation(A, b, noise_norm=1.01 * least, bounds=bounds).success


def test_an_unreachable_noise_norm_that_cannot_be_proved_so_is_a_failure():
    A, b, _ = regtools.shaw(40)
    noisy = regtools.add_noise(b, 0.05)
    with pytest.warns(RegularisationWarning) as caught:
        result = total_variation(A, noisy, noise_norm=norm(noisy - b) / 10, max_iterations=300)
    assert not result.success and "out of reach" in str(caught[-1].message)


@pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
@pytest.mark.parametrize("goal", [{"multiplier": 2}, {"noise_norm": 1.3}, {}])
def test_a_run_cut_short_keeps_to_its_budget_and_bounds(goal):
    A, b, _ = problem()
    for budget in [*range(1, 30), 60, 100]:
        pair, calls = counted(A)
        result = total_variation(pair, b, bounds=(0.01, 1), max_products=budget, rtol=1e-9, **goal)
        assert result.status is Status.PRODUCT_LIMIT and result.products == len(calls) <= budget
        assert result.x.min() >= 0.01 and result.x.max() <= 1
    assert not goal or norm(result.x - STEPS) < 0.1 * norm(STEPS)
    assert total_variation(A, b, time_limit=0, **goal).status is Status.TIME_LIMIT
    stopped = total_variation(A, b, callback=lambda row: row.iteration == 3, **goal)
    assert stopped.status is Status.STOPPED and stopped.iterations == 3


def test_a_wrong_transpose_is_found():
    A, b, noise = problem()
    with pytest.warns(RegularisationWarning, match="adjoint"):
        result = total_variation((A.__matmul__, lambda u: 1.1 * A.T @ u), b, noise_norm=noise)
    assert result.status is Status.WRONG_ADJOINT


def test_the_noise_of_a_blurred_image_is_estimated():
    x, A = regtools.tomography(20, 0).x, regtools.blur(20, band=6, sigma=1.5).A
    pair, calls = counted(A)
    b = regtools.add_noise(A @ x, 0.03)
    result = total_variation(pair, b, (20, 20))
    assert result.success and not result.warnings and result.products == len(calls)
    assert result.noise_norm == pytest.approx(norm(b - A @ x), rel=0.1)
    again = total_variation(A, b, (20, 20), multiplier=result.multiplier)
    assert norm(again.x - result.x) < 0.01 * norm(x)


@pytest.mark.parametrize("level", [1e-4, 1e-2])
def test_edges_do_not_pass_for_noise_in_denoising(level):
    x = np.repeat(STEPS, 40)
    b = regtools.add_noise(x, level)
    with pytest.warns(RegularisationWarning, match="doubtful"):
        result = total_variation(sp.eye_array(len(x)), b)
    assert result.noise_norm == pytest.approx(norm(b - x), rel=0.15)
    assert norm(result.x - x) < 0.7 * norm(b - x)


def test_an_estimate_from_fewer_data_than_unknowns_is_doubted():
    with pytest.warns(RegularisationWarning) as doubts:
        total_variation(*problem(16)[:2])
    assert "fewer data" in str(doubts[0].message)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": (5, 5)}, "25 points"),
        ({"shape": (-4, -6)}, "shape"),
        ({"noise_norm": 1, "multiplier": 1}, "only one"),
        ({"noise_norm": -1}, "noise_norm"),
        ({"multiplier": 0}, "exact fit"),
        ({"bounds": (1, 0)}, "no room"),
        ({"b": np.ones((40, 2))}, "must be a vector"),
    ],
)
def test_bad_arguments_are_named(options, words):
    A, b, _ = problem()
    with pytest.raises(ValueError, match=words):
        total_variation(**{"A": A, "b": b, **options})


@pytest.mark.parametrize("shape", [(24,), (6, 4)])
@pytest.mark.parametrize("goal", [{"multiplier": 2}, {"noise_norm": 1.5}])
def test_a_complex_x_turns_with_the_phase_of_its_data(goal, shape):
    A, b, _ = problem()
    plain, phase = total_variation(A, b, shape, rtol=1e-8, **goal), np.exp(0.9j)
    turned = total_variation(A, phase * b, shape, rtol=1e-8, **goal)
    asked = total_variation(1j * A, phase * b, shape, real=False, rtol=1e-8, **goal)
    assert turned.success and asked.success
    np.testing.assert_allclose([turned.x / phase, 1j * asked.x / phase], [plain.x] * 2, atol=1e-5)


@pytest.mark.filterwarnings("ignore:the noise norm was estimated")
@pytest.mark.parametrize("goal", [{"multiplier": 0.5}, {}])
def test_an_imaginary_part_is_kept_or_warned_of(goal):
    steps, noise = np.repeat([1, 1j, -1 + 0.5j], 40), np.random.default_rng(0).normal(size=(120, 2))
    b, F = steps + noise @ [0.05, 0.05j], np.fft.fft(np.eye(120), norm="ortho")
    result = total_variation(np.eye(120), b, **goal)
    assert result.success and norm(result.x - steps) < 0.6 * norm(b - steps)
    with pytest.warns(RegularisationWarning, match="real=False"):
        assert total_variation(F, F @ b, **goal).x.dtype == float
    for result in (
        total_variation(F, F @ b, real=True, **goal),
        total_variation(F, F @ (b - 1j * steps.imag), **goal),
    ):
        assert result.x.dtype == float and "imaginary" not in "".join(result.warnings)
    with pytest.raises(ValueError, match="real=False cannot be combined with bounds"):
        total_variation(F, b, real=False, bounds=(0, 1))


def by_fft(v):
    return np.fft.ifft(np.fft.fft(v))


@pytest.mark.parametrize(
    "A",
    [(lambda v: v,) * 2, (lambda v: v.astype(float),) * 2, (by_fft,) * 2, np.eye(30) + 0j],
    ids=["pair", "pair for real vectors", "complex by rounding", "complex by type"],
)
def test_a_real_operator_of_any_form_keeps_the_imaginary_part(A):
    b = np.repeat([1, 1j], 15)
    shrunk = np.repeat([1 - 1j, 1j - 1], 15) / np.sqrt(2) * 0.1 / 30  # μ/2 shared among 15 points
    result = total_variation(A, b, multiplier=0.1, rtol=1e-8)
    np.testing.assert_allclose(result.x, b - shrunk, atol=1e-6)
    for limit in range(1, 5):
        with pytest.warns(RegularisationWarning, match="stopped short"):
            assert total_variation(A, b, multiplier=0.1, max_products=limit).products <= limit


def test_a_complex_pair_is_warned_of_unless_it_is_for_a_real_x():
    x, forward = np.repeat([1, 1j], 15), np.fft.fft
    pair = forward, lambda u: 30 * np.fft.ifft(u)
    with pytest.warns(RegularisationWarning, match="real=False"):
        total_variation(pair, forward(x), multiplier=0.1)
    with pytest.raises(ValueError, match=r"with a real x.*real=False"):
        total_variation(pair, forward(x), noise_norm=0.1)
    result = total_variation((forward, lambda u: pair[1](u).real), forward(x), multiplier=0.1)
    assert not result.warnings and norm(result.x - x.real) < 0.01


@pytest.mark.parametrize("form", [np.asarray, np.diag])
@pytest.mark.parametrize("spread", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("pattern", ["halves", "scattered"])
def test_weights_of_very_different_size(pattern, spread, form):
    rng = np.random.default_rng(0)
    w = np.repeat([1, spread], 12) if pattern == "halves" else spread ** rng.random(24)
    b, D = STEPS + 0.2 * rng.standard_normal(24) / w, gradient((24,))[0, :-1]
    flux = lsq_linear(D.T / w[:, None], w * b, (-0.5, 0.5), "bvls", tol=1e-15).x  # the dual
    x = b - D.T @ flux / w**2
    for goal in {"multiplier": 1}, {"noise_norm": norm(w * (x - b))}:
        result = total_variation(np.eye(24), b, weights=form(w), **goal)
        assert result.success and result.products < 3000
        assert result.x_norm == pytest.approx(variation(x, (24,)), rel=0.02)


@pytest.mark.filterwarnings("ignore:the noise norm was estimated")
@pytest.mark.parametrize("side", [16, 20, 24, 32])
@pytest.mark.parametrize("level", [0.002, 0.02])
def test_the_noise_of_a_small_picture_is_not_read_from_rounding(level, side):
    disc = (norm(np.indices((side, side)) - side / 2, axis=0) < 0.3 * side).ravel()
    noise = level * np.random.default_rng(side).standard_normal(side**2)
    result = total_variation(sp.eye_array(side**2), disc + noise, (side, side))
    assert 0.7 < result.noise_norm / norm(noise) < 2


def test_uneven_weights_are_slower_when_folded_into_the_matrix():
    rng, image = np.random.default_rng(0), np.pad(np.ones((12, 16)), 7)
    A, w = convolution(np.ones((5, 5)) / 25, image.shape), np.exp(1.5 * rng.normal(size=image.size))
    b = A @ image.ravel("F") + 0.01 * rng.standard_normal(image.size) / w
    apart = total_variation(A, b, image.shape, weights=w, noise_norm=0.28)
    WA = w[:, None] * (A @ np.eye(image.size))
    folded = total_variation(WA, w * b, image.shape, noise_norm=0.28)
    assert apart.x_norm == pytest.approx(folded.x_norm, rel=0.01)
    assert 2 * apart.products < folded.products


def test_the_products_of_a_scan_and_of_an_ill_conditioned_matrix():
    scan, (A, b, _) = regtools.tomography(32), regtools.heat(100)
    seen = regtools.add_noise(scan.b, 0.01)
    quick = total_variation(scan.A, seen, scan.image_shape, noise_norm=norm(seen - scan.b))
    slow = total_variation(A, regtools.add_noise(b, 0.01), noise_norm=0.01 * norm(b))
    assert quick.success and slow.success and quick.products < 2000 < slow.products < 40_000


@pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
def test_a_hopeless_run_ends_after_20000_iterations():
    A, b, _ = regtools.shaw(40)
    noisy = regtools.add_noise(b, 0.05)
    result = total_variation(A, noisy, noise_norm=norm(noisy - b) / 10)
    assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, 20_000)


@pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
def test_fewer_data_than_unknowns_overstate_the_noise():
    rng = np.random.default_rng(0)
    A, noise = rng.standard_normal((40, 120)), 0.1 * rng.standard_normal(40)
    assert total_variation(A, A @ np.repeat(STEPS, 5) + noise).noise_norm > 1.5 * norm(noise)
