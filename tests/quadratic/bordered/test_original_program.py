"""LSTRS 1.2 (ACM TOMS Algorithm 873): its iterates, and the right answers where it goes wrong."""

import numpy as np
import pytest
from numpy.linalg import norm
from quadratic_oracle import assert_global, optimum, rotated

import lstrs
import regtools
from lstrs import Status, Tolerances

EIGENSOLVERS = ["subspace", "dense", "arpack", "tchebyshev"]
SPECTRUM = np.diag([-5, -3.5, -2, -1.2, -0.3, 0.4, 1.1, 2.5, 3.3, 4.8])
REST = [0.4, 0.3, 0.5, 0.2, 0.6, 0.1, 0.35, 0.45, 0.25]


def original(H, g, radius, **options):
    return lstrs.lstrs(H, g, radius, eigensolver="dense", rescale=False, **options)


def alphas(result):
    return [row.alpha for row in result.history]


def test_figure_12_of_the_paper():
    result = original(np.eye(50), np.ones(50), 50**0.5 / 4)
    assert [row.x_norm for row in result.history] == pytest.approx([0.9317862, 1.767767])
    assert [row.multiplier for row in result.history] == pytest.approx([6.588723, 3])


def test_its_trace_in_a_near_hard_case():
    tolerances = Tolerances(radius=1e-6, hard_case=1e-16, alpha=1e-8)
    result = original(
        SPECTRUM, [0.01, *REST], 1.72, delta_upper=-3.7103056921, tolerances=tolerances
    )
    assert result.status is Status.BOUNDARY
    expected = [1.75101504, 2.93037821, 4.55970351, 5.11100911, 4.67927958, 4.65841756]
    expected += [4.66374893, 4.663404, 4.66340018]
    assert alphas(result) == pytest.approx(-np.array(expected), rel=1e-8)


@pytest.mark.parametrize("correction", [True, False])
def test_its_trace_when_the_interval_closes(correction):
    result = original(
        SPECTRUM,
        [0, *REST],
        1.72,
        delta_upper=-3.7103056921,
        tolerances=Tolerances(hard_case=1e-16, alpha=0.3),
        correction=correction,
    )
    assert alphas(result)[:4] == pytest.approx([-1.75109054, -2.93033938, -4.55966605, -4.66838414])
    assert result.status is Status.INTERVAL_TOO_SMALL
    assert (norm(result.x) == pytest.approx(1.72)) == correction


def grid_laplacian():
    H, g, _ = regtools.laplacian(4)
    return H.toarray(), 2.7 * g / norm(g)


def double_hard(rotate, asymmetry=0.0):
    d, c = np.r_[-5, SPECTRUM.diagonal()[:-1]], np.r_[0, 0, REST[:-1]]
    H, g = rotated(d, c) if rotate else (np.diag(d), c)
    return H + asymmetry * np.triu(H), g, 1.72


STRICT = {"tolerances": Tolerances(hard_case=1e-16)}
FAULTS = {
    "no usable iterate in small units": (1e-3 * np.diag([1, 2]), [1e-3, 1e-3], 0.5, {}),
    "indefinite taken for interior": (1e-9 * np.diag([-1, 2]), [1e-9, 1e-9], 1, {}),
    "absolute tolerance in CG": (np.diag([1, 2]), [1e-5, 1e-5], 1, {}),
    "second pair on the boundary": ([[0, 3], [3, 0]], [1, 1], 0.39708, {}),
    "sign(0) in the correction": (*double_hard(False), STRICT),
    "double eigenvalue": (*double_hard(True), STRICT),
    "asymmetry from rounding": (*double_hard(True, 2e-16), STRICT),
    "positive eigenvalue taken as quasi-optimal": (np.diag([1e-3, 1]), [0, 1], 1.01, {}),
    "cancellation at radius 1e-6": (*grid_laplacian(), 1e-6, {}),
    "cancellation at radius 1e-9": (*grid_laplacian(), 1e-9, {}),
    "radius 1e3": (*grid_laplacian(), 1e3, {}),
    "radius 1e6": (*grid_laplacian(), 1e6, {}),
    "a false upper bound": (*grid_laplacian(), 3, {"delta_upper": -20}),
}


@pytest.mark.parametrize("eigensolver", EIGENSOLVERS)
@pytest.mark.parametrize("fault", FAULTS)
def test_its_faults(fault, eigensolver):
    H, g, radius, options = FAULTS[fault]
    # Few vectors, so that ARPACK really runs on these small problems.
    result = lstrs.lstrs(H, g, radius, eigensolver=eigensolver, max_vectors=16, **options)
    assert_global(result, H, g, radius)


@pytest.mark.parametrize("eigensolver", EIGENSOLVERS)
def test_a_nonsymmetric_product_does_not_run_for_ever(eigensolver):
    H = np.eye(40) + 3 * np.eye(40, k=1)
    with pytest.raises(ValueError, match="symmetric"):
        lstrs.lstrs(H.__matmul__, np.ones(40), 1e3, eigensolver=eigensolver)


@pytest.mark.parametrize("eigensolver", ["arpack", "tchebyshev"])
@pytest.mark.parametrize("overlap", [0, 1])
def test_random_indefinite_problems(eigensolver, overlap):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        d, c = np.sort(rng.uniform(-5, 5, 50)), rng.standard_normal(50)
        c[0] *= overlap
        H, g = rotated(d, c, seed)
        radius = 2 * norm(c[1:] / (d[1:] - d[0]))
        assert_global(lstrs.lstrs(H, g, radius, eigensolver=eigensolver), H, g, radius)


@pytest.mark.parametrize("eigensolver", ["arpack", "tchebyshev"])
def test_the_hard_laplacian_from_a_start_that_hides_its_eigenvector(eigensolver):
    problem = regtools.laplacian(hard=True)
    result = lstrs.lstrs(*problem, eigensolver=eigensolver, rtol=1e-6, start=np.eye(1, 1025))
    assert result.certified
    assert result.objective == pytest.approx(problem.objective, rel=1e-10)


def test_a_loose_quasi_optimal_solution_keeps_its_promise():
    g = np.r_[1e-4, REST]
    result = original(SPECTRUM, g, 1.72, tolerances=Tolerances(hard_case=1e-4))
    assert result.status is Status.QUASI_OPTIMAL
    assert result.objective <= (1 - 1e-4) * optimum(SPECTRUM, g, 1.72)
    assert result.kkt > 1e-8
    assert not result.certified
