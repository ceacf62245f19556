"""`solve_batch` against the dual optimum, member by member."""

import tracemalloc

import numpy as np
import pytest
from numpy.linalg import norm
from quadratic_oracle import optimum, psi, rotated

import lstrs


def awkward(rng, n):
    spectra = rng.standard_normal(n), rng.integers(-2, 3, n), rng.random(n), np.zeros(n)
    d, c = np.sort(spectra[rng.integers(4)]).astype(float), rng.standard_normal(n)
    d[: rng.integers(1, 3)] = d[0]
    c[d == d[0]] *= rng.choice([1, 1, 1e-5, 1e-10, 1e-15, 0])
    critical = norm(c[d > d[0]] / (d - d[0])[d > d[0]])
    radius = critical if critical and rng.random() < 0.2 else 10 ** rng.uniform(-2, 3)
    return *(rotated(d, c, rng.integers(99)) if rng.random() < 0.7 else (np.diag(d), c)), radius


def stacked(k, n=3):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((k, n, n))
    return B + B.mT, rng.standard_normal((k, n))


@pytest.mark.parametrize("n", [1, 2, 3, 8])
def test_every_member_is_a_global_minimum_in_its_own_units(n, monkeypatch):
    monkeypatch.delattr("lstrs._quadratic.batch.more_sorensen")  # none needs the slow way
    rng = np.random.default_rng(n)
    H, g, radius = map(np.array, zip(*(awkward(rng, n) for _ in range(150)), strict=True))
    curvature, length = 2.0 ** rng.integers(-300, 300, (2, 150))
    result = lstrs.solve_batch(
        H * curvature[:, None, None], g * (curvature * length)[:, None], radius * length
    )
    for i in range(150):
        x, mu = result.x[i] / length[i], result.multiplier[i] / curvature[i]
        terms = norm(H[i]) * radius[i] + norm(g[i])
        assert mu >= 0 and norm(x) <= radius[i] * (1 + 1e-13)
        assert not mu or norm(x) == pytest.approx(radius[i], rel=1e-13)
        assert norm(H[i] @ x + mu * x + g[i]) <= 1e-13 * terms
        for value in (
            optimum(H[i], g[i], radius[i]),
            result.objective[i] / curvature[i] / length[i] ** 2,
        ):
            assert abs(psi(H[i], g[i], x) - value) <= 1e-12 * terms * radius[i]


def test_only_hard_cases_are_marked():
    cases = [([-1, 2], [0, 1], 2), ([-1, 2], [0, 0], 2), ([-1, 2], [1e-6, 1], 2)]
    cases += [([-1, 2], [0, 1], 0.1), ([0, 2], [0, 1], 2), ([1, 2], [0, 1], 2)]
    H, g = zip(*(rotated(np.array(d, float), c) for d, c, _ in cases), strict=True)
    result = lstrs.solve_batch(H, g, [radius for *_, radius in cases])
    assert result.hard_case.tolist() == [True, True, False, False, False, False]
    assert repr(result) == "6 problems of order 2: 2 interior, 2 hard"


def test_radii_from_zero_to_infinity():
    H, g = [np.diag([1.0, 2.0])] * 4 + [np.ones((2, 2))], [[1, 2], [0, 0], [1, 2], [1, 2], [2, 2]]
    result = lstrs.solve_batch(H, g, [0, 0, 1e300, np.inf, np.inf])
    np.testing.assert_allclose(result.x, [[0, 0], [0, 0], [-1, -1], [-1, -1], [-1, -1]])
    assert result.multiplier.tolist() == [np.inf, 0, 0, 0, 0]
    np.testing.assert_allclose(result.objective, [0, 0, -1.5, -1.5, -2])


def test_a_huge_entry_hides_no_error_in_the_other_rows():
    H, g = stacked(40, 6)
    H[:, 3, 3], rest = 10.0 ** np.arange(40), [0, 1, 2, 4, 5]
    result = lstrs.solve_batch(H, g, 1.0)
    for i in range(10, 40):  # the huge entry pins its unknown
        best = optimum(H[i][np.ix_(rest, rest)], g[i, rest], 1.0)
        assert result.objective[i] == pytest.approx(best, rel=1e-7)


def test_rounding_may_spoil_symmetry_and_inputs_stay_as_they_are():
    B, g = stacked(50)
    H = (B * g[:, None, :]).astype(np.float32) @ B.astype(np.float32)
    before = H.copy()
    assert not np.array_equal(H, H.mT)
    expected = [lstrs.solve(H[i], g[i], 1.0).objective for i in range(50)]
    np.testing.assert_allclose(lstrs.solve_batch(H, g, 1).objective, expected, rtol=1e-7)
    assert np.array_equal(H, before)


def test_memory_is_bounded_beside_the_result():
    H, g = stacked(1, 4)
    H, g = np.broadcast_to(H.astype(np.float32), (60_000, 4, 4)), np.broadcast_to(g, (60_000, 4))
    tracemalloc.start()
    result = lstrs.solve_batch(H, g, 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 1.6 * result.x.nbytes + 5e6 and np.ptp(result.objective) <= 1e-12


def test_an_empty_batch():
    assert lstrs.solve_batch(np.zeros((0, 3, 3)), np.zeros((0, 3)), 1.0).x.shape == (0, 3)


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("H", (1, 2), np.nan, r"H\[9000\]\[1, 2\] is nan"),
        ("H", (1, 2), 99, r"H\[9000\] must be symmetric"),
        ("g", (2,), np.inf, r"g\[9000\]\[2\] is inf"),
        ("radius", (), -1, r"radius\[9000\]"),
        ("radius", (), np.nan, r"radius\[9000\]"),
        ("radius", (), np.inf, "problem 9000 .* no lower bound"),
        ("radius", (), 1e200, "problem 9000 .* range"),
    ],
)
def test_a_bad_member_is_named(name, place, value, message):
    given = dict(zip(("H", "g"), stacked(9001), strict=True), radius=np.ones(9001))
    given["H"][9000] = -np.eye(3)
    given[name][9000, *place] = value
    with pytest.raises(ValueError, match=message):
        lstrs.solve_batch(**given)


@pytest.mark.parametrize(
    ("H", "g", "radius", "message"),
    [
        (np.eye(2), np.ones(2), 1, "H must have the shape"),
        (np.ones((1, 2, 3)), np.ones((1, 2)), 1, "H must have the shape"),
        (np.ones((1, 2, 2)), np.ones(2), 1, r"g must have the shape \(1, 2\)"),
        (np.ones((1, 2, 2)), np.ones((1, 2)), [1, 2], "radius must be a number"),
        (np.ones((1, 2, 2)), np.ones((1, 2)), -1, "radius must be at least"),
        (np.ones((1, 2, 2), complex), np.ones((1, 2)), 1, "H is complex"),
    ],
)
def test_a_bad_argument_is_named(H, g, radius, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lstrs.solve_batch(H, g, radius)
