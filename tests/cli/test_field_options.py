"""The commands on complex data, bounds, gaps and several columns."""

import json
import shlex

import numpy as np
import pytest
import scipy.io
import scipy.ndimage
from numpy.testing import assert_allclose
from PIL import Image
from scipy.optimize import LinearConstraint, lsq_linear

import lstrs
from lstrs._cli import main

RNG = np.random.default_rng(0)
C, Z = RNG.standard_normal((12, 5, 2)) @ [1, 1j], RNG.standard_normal((12, 2)) @ [1, 1j]
A, B = C.real, Z.real
H, G = C.conj().T @ C + 2 * np.eye(5), C.conj().T @ Z


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, value in {"C": C, "z": Z, "A": A, "b": B, "H": H, "g": G}.items():
        np.save(name, value)

    def run(command, code=0):
        returned = main(shlex.split(command))
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return printed.err if code else printed.out

    return run


def solution(run, options):
    return json.loads(run(f"tikhonov {options} --json"))["x"]


def test_a_complex_solution(run, tmp_path):
    x, given = np.linalg.solve(H, G), "C.npy z.npy --multiplier 2"
    parts = solution(run, given)
    assert_allclose([parts["real"], parts["imag"]], [x.real, x.imag], atol=1e-6)
    shown = run(f"tikhonov {given}").splitlines()[-1].split()[1:]
    assert_allclose(list(map(complex, shown)), x, atol=1e-6)
    run(f"tikhonov {given} --output x.txt --plot x.png")
    assert_allclose(np.loadtxt("x.txt") @ [1, 1j], x, atol=1e-6)
    assert (tmp_path / "x.png").stat().st_size


def test_a_complex_prior(run):
    np.save("prior", prior := np.arange(5) * 1j)
    run("tikhonov C.npy z.npy --multiplier 2 --prior prior.npy -o x.npy")
    assert_allclose(np.load("x.npy"), np.linalg.solve(H, G + 2 * prior), atol=1e-6)


def test_a_real_solution(run):
    x = solution(run, "C.npy z.npy --multiplier 2 --real")
    assert_allclose(x, np.linalg.solve(H.real, G.real), atol=1e-6)


@pytest.mark.parametrize(
    ("words", "bounds"),
    [
        ("-1e-3 inf", (-1e-3, np.inf)),
        ("-inf -0.01", (-np.inf, -0.01)),
        ("low.txt 0.1", ([-np.inf, 0, 0, -0.1, -np.inf], 0.1)),
    ],
)
def test_bounds(words, bounds, run):
    np.savetxt("low.txt", np.broadcast_to(bounds[0], 5))
    x = lsq_linear(np.r_[A, np.eye(5)], np.r_[B, np.zeros(5)], bounds, "bvls").x
    assert_allclose(solution(run, f"A.npy b.npy --multiplier 1 --bounds {words}"), x, atol=1e-6)


def test_one_multiplier_for_all_columns(run):
    np.save("B", data := A @ np.ones((5, 2)) + np.c_[0.1 * B, Z.imag])
    report = json.loads(run("tikhonov A.npy B.npy --joint --json"))
    assert len(np.unique(report["multiplier"])) == 1
    assert_allclose(report["x"], lstrs.tikhonov(A, data, joint=True).x, atol=1e-5)


def test_gaps(run):
    seen = np.arange(12) % 5 != 0
    np.savetxt("gaps.txt", np.where(seen, B, np.nan))
    np.save("w", seen)
    np.save("ones", np.ones(12))
    x = np.linalg.solve(A[seen].T @ A[seen] + np.eye(5), A[seen].T @ B[seen])
    assert_allclose(solution(run, "A.npy gaps.txt --multiplier 1 --weights w.npy"), x, atol=1e-6)
    assert "weight" in run("tikhonov A.npy gaps.txt --weights ones.npy", 2)
    assert "gaps.txt, line 1" in run("tikhonov A.npy gaps.txt", 2)


def test_a_file_of_bounds_is_not_overwritten(run):
    np.save("low", np.zeros(5))
    assert "overwrite an input" in run("tikhonov A.npy b.npy --bounds low.npy 1 -o low.npy", 2)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve H.npy g.npy --radius 1", "H.npy: H is complex"),
        ("diagnose H.npy g.npy --radius 1", "H.npy: H is complex"),
        ("compare --matrix A.npy --rhs z.npy --radius 1", "z.npy: b is complex"),
        ("deblur C.npy --sigma 1", "C.npy: it is complex"),
        ("tikhonov A.npy b.npy --bounds g.npy 1", "g.npy: lower is complex"),
    ],
)
def test_complex_files_are_refused_elsewhere(command, message, run):
    assert message in run(command, 2)


def test_a_periodic_blur_is_undone(run):
    image, psf = np.random.default_rng(1).random((8, 9)), np.array([[0, 0.1], [0.2, 0.7]])
    np.save("psf", psf)
    np.save("seen", scipy.ndimage.convolve(image, psf, mode="wrap"))
    run("deblur seen.npy --psf psf.npy --boundary periodic --multiplier 1e-9 -o x.npy")
    assert_allclose(np.load("x.npy"), image, atol=1e-4)


def test_errors_are_written_beside_x(run):
    found = lstrs.tikhonov(A, B, multiplier=2, uncertainty=True)
    arrays = {k: getattr(found, k) for k in ("x", "standard_errors", "noise_errors")}
    given = "tikhonov A.npy b.npy --multiplier 2 --uncertainty"
    record = json.loads(run(f"{given} --json"))
    assert record["noise_level"] == pytest.approx(found.noise_level) and "  error" in run(given)
    for suffix in "txt", "mat":
        run(f"{given} --output x.{suffix} --plot x.png")
    assert_allclose(np.loadtxt("x.txt").T, list(arrays.values()))
    for name, values in arrays.items():
        assert_allclose([record[name], scipy.io.loadmat("x.mat")[name][:, 0]], [values] * 2)


def test_total_variation_of_several_columns(run):
    np.save("B", np.column_stack([B, -2 * B]))
    x = solution(run, "A.npy B.npy --columns --tv --multiplier 2 --nonnegative --plot x.png")
    for found, b in zip(np.transpose(x), (B, -2 * B), strict=True):
        assert_allclose(found, lstrs.total_variation(A, b, multiplier=2, bounds=(0, None)).x)
    assert "--rule" in run("tikhonov A.npy b.npy --tv --rule gcv", 2)
    assert "5 columns" in run("tikhonov A.npy b.npy --tv --shape 2 3", 2)


def test_total_variation_sharpens_the_edges_of_a_colour_picture(run):
    truth = np.full((24, 20, 3), 0.2)
    truth[6:18, 5:14] = 0.9, 0.5, 0.7
    noise = 0.005 * np.random.default_rng(0).standard_normal(truth.shape)
    np.save("blurred", scipy.ndimage.gaussian_filter(truth, (1.5, 1.5, 0)) + noise)
    assert "column 2" in run("deblur blurred.npy --sigma 1.5 --tv --output tv.npy --plot tv.png")
    run("deblur blurred.npy --sigma 1.5 --order 1 --output smooth.npy")
    errors = [np.linalg.norm(np.load(f"{name}.npy") - truth) for name in ("tv", "smooth")]
    assert errors[0] < errors[1] / 2


def test_a_model_of_the_noise(run, tmp_path):
    A, rng = scipy.ndimage.gaussian_filter1d(np.eye(80), 2, axis=0), np.random.default_rng(0)
    b = 1.0 * rng.poisson(A @ (40 + 9 * np.sin(np.arange(80) / 9)))
    b[17] = 900
    np.save("K.npy", A)
    np.save("counts.npy", b)
    for noise in "poisson", "correlated", "outliers":
        words = f"K.npy counts.npy --order 2 --noise {noise} --background 2 --json --plot fit.png"
        record = json.loads(run(f"tikhonov {words}"))
        expected = lstrs.tikhonov(A, b, L=lstrs.difference_matrix(80, 2), noise=noise, background=2)
        assert_allclose(record["x"], expected.x, atol=1e-8)
    assert record["outliers"] == [17]
    assert "--noise poisson" in run("tikhonov K.npy counts.npy --tv --noise poisson", 2)


def test_a_picture_of_counts_is_sharpened(run):
    rng, sky = np.random.default_rng(0), np.zeros((32, 32))
    sky[8:12, 8:20], sky[22:25, 20:23] = 60, 150
    counts = rng.poisson(scipy.ndimage.gaussian_filter(sky, 1.5) + 3)
    Image.fromarray(counts.astype(np.uint8)).save("sky.png")
    said = run("deblur sky.png --sigma 1.5 --noise poisson --background 3 --output x.npy")
    x, norm = 255 * np.load("x.npy"), np.linalg.norm
    assert x.min() >= 0 and norm(x - sky) < 0.8 * norm(counts - 3 - sky)
    run(f"deblur sky.png {said.split('To repeat this run:')[1].splitlines()[0]} --output again.npy")
    assert_allclose(255 * np.load("again.npy"), x, atol=0.01)
    assert "--noise poisson" in run("deblur sky.png --sigma 1 --background 3", 2)


def test_points_a_baseline_a_monotone_x_and_draws(run, tmp_path):
    t, ramp = np.geomspace(1000, 1, 5), np.linspace(0, 1, 12)
    np.savetxt("t.txt", t)
    np.savetxt("B.txt", np.c_[ramp**0, ramp])
    expected = lstrs.tikhonov(
        A,
        B,
        L=lstrs.difference_matrix(5, 1, points=t),
        baseline=np.c_[ramp**0, ramp],
        constraints=LinearConstraint(lstrs.difference_matrix(5), -np.inf, 0),
        multiplier=2,
        draws=3,
    )
    given = "tikhonov A.npy b.npy --order 1 --points t.txt --multiplier 2 --draws 3 --monotone"
    run(f"{given} --baseline 1 --output x.csv --plot x.png")
    columns = t, expected.x, expected.standard_errors, expected.noise_errors, expected.draws
    assert_allclose(np.loadtxt("x.csv", delimiter=","), np.column_stack(columns), atol=1e-8)
    report = json.loads(run(f"{given} --baseline B.txt --output x.mat --json"))
    saved = scipy.io.loadmat("x.mat", squeeze_me=True)
    assert_allclose([saved["baseline"], report["baseline"]], [expected.baseline] * 2)
    assert_allclose(saved["points"], t)
    assert "--points" in run("tikhonov A.npy b.npy --points t.txt --tv", code=2)
    assert "degree" in run("tikhonov A.npy b.npy --baseline 0.5", code=2)
