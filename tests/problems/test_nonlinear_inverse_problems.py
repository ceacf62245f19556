"""The nonlinear ill-posed problems, against the equations that they come from."""

import pickle

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import regtools

every_problem = pytest.mark.parametrize(
    "make", [regtools.sounding, regtools.conductivity, regtools.autoconvolution]
)


def rough(problem):
    return problem.x + 0.5 * np.random.default_rng(0).standard_normal(len(problem.x))


@every_problem
@pytest.mark.parametrize("n", [3, 17])
def test_the_jacobian_is_that_of_differences(make, n):
    problem = make(n)
    for x in (problem.x0, rough(problem)):
        steps = 1e-5 * np.eye(n)
        columns = [(problem.forward(x + h) - problem.forward(x - h)) / 2e-5 for h in steps]
        exact = problem.jac(x)
        assert abs(exact - np.column_stack(columns)).max() < 1e-8 * abs(exact).max()


@every_problem
def test_the_fields_agree_and_survive_a_pickle(make):
    problem = pickle.loads(pickle.dumps(make()))
    assert np.array_equal(problem.forward(problem.x), problem.b)
    assert problem.jac(problem.x0).shape == (len(problem.s), len(problem.t))
    assert problem.name == make.__name__


@every_problem
def test_it_is_nonlinear_and_worse_conditioned_on_a_finer_grid(make):
    coarse, fine = make(10), make(40)
    assert np.linalg.cond(fine.jac(fine.x0)) > 3 * np.linalg.cond(coarse.jac(coarse.x0))
    change = fine.b - fine.forward(fine.x0)
    linear = fine.jac(fine.x0) @ (fine.x - fine.x0)
    assert np.linalg.norm(change - linear) > 0.1 * np.linalg.norm(change)


def test_the_sounding_solves_the_diffusion_equation():
    """E″ = iωμ₀E/ρ, carried upwards through each layer by a matrix exponential."""
    problem = regtools.sounding(12, frequencies=5)
    x = rough(problem)
    expected = []
    for induction in 8e-7 * np.pi**2 * problem.s[:5]:
        k2 = 1j * induction * np.exp(-x)
        field = np.array([1, -np.sqrt(k2[-1])])
        for square, thickness in zip(k2[-2::-1], np.diff(problem.t)[::-1], strict=True):
            growth = np.sqrt(square) * np.eye(2)  # taken out, or a thick layer overflows
            field = (
                scipy.linalg.expm(-thickness * (growth + np.array([[0, 1], [square, 0]]))) @ field
            )
        Z = -1j * induction * field[0] / field[1]
        expected.append([np.log(abs(Z) ** 2 / induction), 2 * np.angle(Z)])
    np.testing.assert_allclose(problem.forward(x), np.ravel(expected, "F"), rtol=1e-8)


def test_the_temperatures_are_those_of_finite_elements():
    problem = regtools.conductivity(25)
    x = rough(problem)
    gradient = 25 * np.diff(np.eye(26), axis=0)[:, 1:-1]
    stiffness = gradient.T @ (np.exp(x)[:, None] * gradient)
    np.testing.assert_allclose(problem.forward(x), np.linalg.solve(stiffness, np.ones(24)))


def test_autoconvolution_tends_to_the_integral():
    problem = regtools.autoconvolution(200)
    expected = [
        scipy.integrate.quad(lambda t, s=s: np.cos(3 * t) * np.cos(3 * (s - t)), 0, s)[0]
        for s in problem.s[::20]
    ]
    np.testing.assert_allclose(problem.forward(np.cos(3 * problem.t))[::20], expected, atol=2e-5)


@every_problem
def test_bad_input_is_refused_by_name(make):
    with pytest.raises(ValueError, match="n must"):
        make(0)
    problem = make(5)
    for function in (problem.forward, problem.jac):
        with pytest.raises(ValueError, match=r"x must have shape \(5,\)"):
            function(np.ones(4))
