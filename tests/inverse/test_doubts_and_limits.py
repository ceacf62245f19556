"""Warnings, errors, budgets and callbacks of `tikhonov`."""

import numpy as np
import pytest
from numpy.linalg import norm
from tikhonov_oracle import Opaque, noisy

import lstrs
import regtools

pytestmark = pytest.mark.filterwarnings("error")
methods = pytest.mark.parametrize("method", ["svd", "krylov"])
A, b, x, noise = noisy("phillips", 64)
D = lstrs.difference_matrix(64)
well_posed = np.random.default_rng(0).standard_normal((64, 64))
STYLES = {
    "rule": {},
    "ncp": {"rule": "ncp"},
    "second pass": {"noise_norm": noise, "max_vectors": 2},
    "radius": {"radius": 2.9},
    "general": {"radius": 0.1, "L": D, "prior": x / 2},
    "lstrs": {"radius": 2.9, "method": "lstrs"},
    "nonnegative": {"radius": 2.9, "nonnegative": True},
}


@methods
@pytest.mark.parametrize("goal", [{}, {"noise_norm": noise}, {"radius": 2.9}, {"rule": "l_curve"}])
def test_a_sound_choice_is_silent(goal, method, capsys):
    assert not lstrs.tikhonov(A, b, method=method, **goal).warnings
    assert not capsys.readouterr().out


@methods
@pytest.mark.parametrize(
    ("matrix", "data", "goal", "words"),
    [
        (A, b, {"noise_norm": 0.7 * noise}, "understated"),
        (A, b, {"noise_norm": 0.7 * noise, "L": D}, "understated"),
        (A, b, {"noise_norm": 2 * norm(b)}, "add nothing"),
        (A, b, {"radius": 10}, "radius looks too large"),
        (np.eye(3, 2), [1, 2, 3], {"radius": 10}, "nothing is regularised"),
        (np.diag([3.0, 2, 1]), [3, 2, 1], {"rule": "l_curve"}, "no corner"),
        (well_posed[:, :5], well_posed[:, 0], {"rule": "gcv"}, "lower end"),
        (A, (-1.0) ** np.arange(64), {}, "upper end"),
        (well_posed[:20], well_posed[:20] @ x, {}, "noise"),
        ([[1, -1]], [1], {"multiplier": 1, "L": [[1, -1]]}, "share a null vector"),
    ],
)
def test_a_doubtful_choice_warns(matrix, data, goal, words, method):
    with pytest.warns(lstrs.RegularisationWarning) as caught:
        result = lstrs.tikhonov(matrix, data, method=method, **goal)
    assert words in repr(result) and caught[0].filename == __file__
    assert result.warnings == tuple(str(warning.message) for warning in caught)


@methods
@pytest.mark.parametrize(("nonnegative", "least"), [(False, 12), (True, 13)])
def test_an_unreachable_noise_norm_gives_the_least_misfit(method, nonnegative, least):
    with pytest.raises(ValueError, match=f"smallest misfit possible is {least}$"):
        lstrs.tikhonov(
            np.eye(3, 2), [1, -5, 12], noise_norm=1, nonnegative=nonnegative, method=method
        )


def test_a_radius_that_excludes_every_nonnegative_point():
    with pytest.raises(ValueError, match=r"smallest radius possible is 5$"):
        lstrs.tikhonov(np.eye(2), [1, 1], radius=1, prior=[-3, -4], nonnegative=True)


@pytest.mark.parametrize("budget", [1, 5, 8, 13, 18])
@pytest.mark.parametrize("style", STYLES)
def test_a_budget_is_kept_and_the_point_is_feasible(style, budget):
    hidden, options = Opaque(A), STYLES[style]
    with pytest.warns(lstrs.RegularisationWarning):
        result = lstrs.tikhonov(hidden, b, max_products=budget, **options)
    assert result.status == "product_limit" and not result.certified
    assert result.products == hidden.products <= budget and np.isfinite(result.x).all()
    assert result.x_norm <= options.get("radius", np.inf) * (1 + 1e-12)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"callback": lambda row: row.iteration == 2}, "stopped"),
        ({"max_iterations": 2}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_other_limits_stop_the_run(limit, status, style):
    with pytest.warns(lstrs.RegularisationWarning):
        result = lstrs.tikhonov(Opaque(A), b, **STYLES[style], **limit)
    assert result.status == status and result.iterations == len(result.history) <= 2


@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_wrong_transpose_is_found(nonnegative):
    H = regtools.heat(64).A
    with pytest.warns(lstrs.RegularisationWarning):
        result = lstrs.tikhonov((H.dot, H.dot), b, multiplier=1e-4, nonnegative=nonnegative)
    assert result.status == "wrong_adjoint"


@pytest.mark.parametrize("style", STYLES)
def test_inputs_are_left_alone_and_runs_repeat(style):
    frozen_A, frozen_b = A.copy(), b.copy()
    frozen_A.flags.writeable = frozen_b.flags.writeable = False
    first, second = (lstrs.tikhonov(Opaque(frozen_A), frozen_b, **STYLES[style]) for _ in range(2))
    assert np.array_equal(first.x, second.x) and np.array_equal(frozen_b, b)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"radius": 1, "rule": "gcv"}, "radius and rule.*only one"),
        ({"rule": "best"}, "rule must be one of"),
        ({"method": "qr"}, "method must be one of"),
        ({"method": "lstrs"}, "needs a radius"),
        ({"noise_norm": -1}, "noise_norm must be at least 0"),
        ({"multiplier": np.nan}, "multiplier must be a number"),
        ({"multiplier": [1, 2]}, "one for each"),
        ({"L": np.eye(3)}, "L must have 64 columns"),
        ({"L": np.zeros((2, 64))}, "L is zero"),
        ({"prior": [1, 2]}, "prior must have 64 entries"),
        ({"weights": -np.ones(64)}, "weights must not be negative"),
        ({"weights": np.ones(3)}, "weights must have 64"),
        ({"nonnegative": "no"}, "True or False"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        lstrs.tikhonov(A, b, **options)


def test_an_svd_that_cannot_fit_is_refused():
    huge, data, _ = regtools.heat(400_000, matrix_free=True)
    with pytest.raises(ValueError, match=r"of memory.*krylov"):
        lstrs.tikhonov(huge, data, method="svd")


def test_a_callback_stops_every_right_hand_side():
    rows = []
    with pytest.warns(lstrs.RegularisationWarning):
        result = lstrs.tikhonov(
            A, np.c_[b, b], method="krylov", callback=lambda row: not rows.append(row)
        )
    assert len(rows) == 1 and [part.status for part in result.columns] == ["stopped"] * 2


@pytest.mark.parametrize("budget", [1, 12])
def test_a_run_cut_short_keeps_the_radius_about_a_negative_prior(budget):
    prior = np.sin(np.arange(64.0))
    radius = 0.1 * norm(D @ np.minimum(prior, 0))
    with pytest.warns(lstrs.RegularisationWarning):
        result = lstrs.tikhonov(
            Opaque(A), b, radius=radius, L=D, prior=prior, nonnegative=True, max_products=budget
        )
    assert result.x.min() >= 0 and norm(D @ (result.x - prior)) <= radius


@methods
def test_a_blur_too_mild_to_reveal_its_noise_warns(method):
    mild, data, _, _ = noisy("blur", 16, 1e-3)
    with pytest.warns(lstrs.RegularisationWarning, match="fits nearly all the data"):
        lstrs.tikhonov(mild, data, method=method)


@methods
def test_a_corner_that_is_too_smooth_raises_no_alarm(method):
    shaw, data, truth, _ = noisy("shaw", 100, seed=24)
    result = lstrs.tikhonov(shaw, data, L=lstrs.difference_matrix(100, 2), method=method)
    assert not result.warnings and norm(result.x - truth) < 0.15 * norm(truth)


@pytest.mark.parametrize(("max_iterations", "steps"), [(None, range(700)), (800, [800])])
def test_a_large_run_that_only_refines_noise_is_given_up(max_iterations, steps):
    blur, data, _, size = noisy("blur", 72, band=9, sigma=2.0, matrix_free=True)
    with pytest.warns(lstrs.RegularisationWarning):
        result = lstrs.tikhonov(
            Opaque(blur), data, noise_norm=0.7 * size, max_iterations=max_iterations
        )
    assert result.iterations in steps and not result.success and "understated" in repr(result)
