"""What recycling saves, that `eigsh` still does the work, and the original's schedules."""

import sys

import numpy as np
import pytest
from numpy.linalg import norm
from quadratic_oracle import assert_global, easy_problem, hard_problem, psi, rotated

import lstrs
import regtools
from lstrs._quadratic.bordered.schedule import Schedule

arpack_forms = pytest.mark.parametrize("eigensolver", ["arpack", "tchebyshev"])


# The limits for "arpack" are the counts of the paper's LSTRS, which has no certificate.
@pytest.mark.parametrize(
    ("family", "hard", "limits"),
    [
        (regtools.laplacian, False, (127, 240)),
        (regtools.laplacian, True, (253, 450)),
        (regtools.udut, False, (90, 280)),
        (regtools.udut, True, (954, 900)),
    ],
)
@arpack_forms
def test_products_on_the_papers_families(family, hard, limits, eigensolver):
    problems = [family(hard=hard, seed=seed) for seed in range(10)]
    results = [lstrs.lstrs(*p, eigensolver=eigensolver, rtol=1e-5) for p in problems]
    for p, result in zip(problems, results, strict=True):
        assert result.certified and psi(p.H, p.g, result.x) == pytest.approx(p.objective, rel=1e-6)
    assert np.mean([result.products for result in results]) <= limits[eigensolver != "arpack"]


@arpack_forms
@pytest.mark.parametrize("vectors", [8, 14, 20])
def test_little_memory_costs_few_more_products(eigensolver, vectors):
    options = {"eigensolver": eigensolver, "certify": False}
    few, usual = (
        lstrs.lstrs(*regtools.laplacian(), max_vectors=k, **options) for k in (vectors, 36)
    )
    assert few.success and few.products <= 2 * usual.products


@arpack_forms
def test_eigsh_takes_most_of_the_products(eigensolver):
    (H, g, radius), inside = regtools.laplacian(), []

    def product(v):
        frame = sys._getframe()
        while frame and frame.f_code.co_name != "eigsh":
            frame = frame.f_back
        inside.append(frame is not None)
        return H @ v

    assert lstrs.lstrs(product, g, radius, eigensolver=eigensolver, certify=False).success
    assert np.mean(inside) >= 0.8


@pytest.mark.parametrize("eigensolver", ["subspace", "arpack", "tchebyshev"])
def test_a_larger_budget_gives_no_worse_a_point(eigensolver):
    H, g, radius = hard_problem(multiplicity=3)
    runs = (
        lstrs.lstrs(H, g, radius, eigensolver=eigensolver, max_products=k) for k in range(1, 200, 3)
    )
    assert (np.diff([psi(H, g, run.x) for run in runs]) <= 1e-9).all()


def test_the_dual_method_recycles_too():
    A, b, x = regtools.heat(300, kappa=5)
    problem = A.T @ A, -A.T @ b, 0.99 * norm(x)
    kept, afresh = (lstrs.solve(*problem, method="sdp", recycle=r) for r in (True, False))
    assert_global(kept, *problem)
    assert kept.products < afresh.products / 2


@arpack_forms
def test_tikhonov_takes_an_eigensolver(eigensolver):
    A, b, x = regtools.phillips(100)
    b, radius = regtools.add_noise(b, 0.01), 0.99 * norm(x)
    result = lstrs.tikhonov(A, b, radius=radius, method="lstrs", eigensolver=eigensolver)
    assert result.success and norm(result.x - lstrs.tikhonov(A, b, radius=radius).x) < 1e-5
    with pytest.raises(ValueError, match="needs method='lstrs'"):
        lstrs.tikhonov(A, b, radius=radius, eigensolver=eigensolver)


def test_the_schedules():
    assert [Schedule(1e-4).next(1e-2, gap) for gap in (0.5, 1e-3, 1e-9)] == [1e-2, 1e-3, 1e-4]
    assert Schedule(0.2).next(1e-2, 1e-9) == 0.2
    assert [Schedule(1e-6, 0.1).next(1e-2, gap) for gap in (0.5, 0.05)] == [1e-2, 1e-6]
    assert Schedule(1e-6, 0.1).next(1e-6, 0.5) == 1e-6


@arpack_forms
@pytest.mark.parametrize("adaptive", [0.2, 1e-8, (1e-10, 0.1)])
def test_no_schedule_costs_the_guarantee(eigensolver, adaptive):
    for problem in (easy_problem(), hard_problem()):
        result = lstrs.lstrs(*problem, eigensolver=eigensolver, recycle=False, adaptive=adaptive)
        assert_global(result, *problem)
    with pytest.raises(ValueError, match="pass recycle=False"):
        lstrs.lstrs(*problem, eigensolver=eigensolver, adaptive=adaptive)


@pytest.mark.parametrize(("hard", "radius", "paper"), [(False, 1e-5, 127), (True, 1e-11, 253)])
def test_the_papers_settings_give_its_counts_on_the_laplacian(hard, radius, paper):
    tolerances = lstrs.Tolerances(radius=radius, hard_case=1e-11, interior=1e-8, alpha=1e-8)
    options = {"recycle": False, "rescale": False, "certify": False, "max_vectors": 28}
    options |= {"delta_upper": "mindiag", "alpha0": "delta_upper", "start": np.ones(1025)}
    options |= {"eigensolver": "arpack", "adaptive": 0.01, "tolerances": tolerances}
    results = [lstrs.lstrs(*regtools.laplacian(hard=hard, seed=k), **options) for k in range(10)]
    assert all(result.success for result in results)
    assert np.mean([result.products for result in results]) == pytest.approx(paper, rel=0.3)


@pytest.mark.parametrize("eigensolver", ["subspace", "arpack", "tchebyshev"])
@pytest.mark.parametrize("loose", [{"radius": 1e-2}, {"hard_case": 1e-4}])
@pytest.mark.parametrize("vectors", [14, 36])
def test_a_loose_tolerance_costs_no_more_than_a_tight_one(eigensolver, loose, vectors):
    options = {"eigensolver": eigensolver, "max_vectors": vectors}
    for H, g, radius in easy_problem(), hard_problem(multiplicity=3, overlap=1e-4):
        tight = lstrs.lstrs(H, g, radius, **options)
        limits = {"tolerances": lstrs.Tolerances(**loose), "max_products": 2 * tight.products}
        result = lstrs.lstrs(H, g, radius, **options, **limits)
        assert result.success and psi(H, g, result.x) == pytest.approx(tight.objective, rel=1e-3)


# A restart drops the outlier in the first, and a cycle repeats itself in the second.
@pytest.mark.parametrize(("top", "radius"), [(1e4, 0.65), (1e3, 10.0)])
def test_the_filter_copes_with_an_outlier_and_few_vectors(top, radius):
    H, g = rotated(np.r_[np.linspace(-1, 1, 24), top], np.ones(25))
    options = {"eigensolver": "tchebyshev", "max_vectors": 14, "max_products": 3000, "rtol": 1e-4}
    assert_global(lstrs.lstrs(H, g, radius, **options), H, g, radius, rtol=1e-4)


@pytest.mark.parametrize("eigensolver", ["subspace", "arpack"])
def test_rounding_in_alpha_does_not_end_an_unscaled_run(eigensolver):
    for radius in np.geomspace(1e2, 1e4, 9):
        problem = np.zeros((40, 40)), np.full(40, 1e-4), radius
        assert_global(lstrs.lstrs(*problem, eigensolver=eigensolver, rescale=False), *problem)
