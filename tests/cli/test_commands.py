import csv
import io
import json
import re
import shlex
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import scipy.sparse as sp
from numpy.linalg import norm
from PIL import Image

import lstrs
import regtools
from lstrs._cli import main, progress
from lstrs._cli.files.images import Picture, write_picture
from lstrs._cli.files.read import read_image, read_vector
from lstrs._cli.files.write import ARRAYS, write_all

A, EXACT_DATA, X = regtools.phillips(24)
B = regtools.add_noise(EXACT_DATA, 0.01)
HARD = regtools.hard_case(30, multiplicity=2)
QUADRATIC = f"H.npy g.npy --radius {HARD.radius!r}"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder of inputs, expects an exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("A.csv", A, delimiter=",")
    for name, value in {"b": B, "H": HARD.H, "g": HARD.g}.items():
        np.save(name, value)

    def run(command, code=0):
        returned = main(shlex.split(command))
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return printed

    return run


@pytest.mark.parametrize("command", ["", "compare", "tikhonov", "solve", "diagnose", "deblur"])
def test_help_has_an_example_and_version_works(command, run):
    assert f"\n  lstrs {command}" in run(f"{command} --help").out
    assert run(f"{command} --version").out == f"lstrs {lstrs.__version__}\n"


def test_as_a_module_and_without_matplotlib(run):
    command = [sys.executable, "-X", "importtime", "-m", "lstrs", "tikhonov", "A.csv", "absent"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "lstrs: error: absent" in done.stderr
    assert "matplotlib" not in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("suffix", ARRAYS)
def test_a_solution_is_saved_without_loss(suffix, run):
    x = json.loads(run("tikhonov A.csv b.npy --multiplier 0.1 --json").out)["x"]
    np.testing.assert_allclose(x, np.linalg.solve(A.T @ A + 0.1 * np.eye(24), A.T @ B), atol=1e-9)
    run(f"tikhonov A.csv b.npy --multiplier 0.1 -o x{suffix.upper()}")
    assert read_vector(f"x{suffix.upper()}", "x", 24).tolist() == x


def test_the_options_of_tikhonov(run):
    def solved(options):
        report = json.loads(run(f"tikhonov A.csv b.npy --json {options}").out)
        return np.array(report["x"]), report

    assert norm(np.diff(solved("--radius 0.3 --order 2")[0], 2)) == pytest.approx(0.3)
    assert norm(A @ solved("--noise-norm 0.2")[0] - B) == pytest.approx(0.2)
    assert solved("--multiplier 0.01 --nonnegative")[0].min() == 0
    assert solved("--rule gcv --plot x.pdf")[1]["rule"] == "gcv"
    assert Path("x.pdf").read_bytes().startswith(b"%PDF")
    np.save("w.npy", w := np.linspace(1, 2, 24))
    x = solved("--multiplier 1 --weights w.npy --prior b.npy")[0]
    np.testing.assert_allclose(A.T @ (w**2 * (A @ x - B)), B - x, atol=1e-8)
    assert solved("--radius 1e9")[1]["warnings"]


def test_several_right_hand_sides(run):
    np.savetxt("B.csv", data := np.c_[B, EXACT_DATA], delimiter=",", header="one,two")
    assert "--columns" in run("tikhonov A.csv B.csv", 2).err
    assert "x[:, 1]" in run("tikhonov A.csv B.csv --columns --plot x.svg").out
    run("tikhonov A.csv B.csv --columns --multiplier 0.1 -o x.csv")
    x = np.linalg.solve(A.T @ A + 0.1 * np.eye(24), A.T @ data)
    np.testing.assert_allclose(np.loadtxt("x.csv", delimiter=","), x, atol=1e-9)


def test_the_commands_of_the_manual(run):
    page = (Path(__file__).parents[2] / "docs/command-line.md").read_text(encoding="utf-8")
    commands = re.findall(r"(?m)^lstrs (.*)", "".join(re.findall(r"(?s)```sh\n(.*?)```", page)))
    for name, value in {"b.txt": B, "b.csv": B, "x.txt": X, "g.txt": HARD.g}.items():
        np.savetxt(name, value)
    np.savetxt("data.csv", np.c_[np.linspace(-6, 6, 24), B], delimiter=",", header="t,y")
    np.save("several.npy", np.c_[B, 2 * B])
    np.savetxt("psf.csv", [[0, 1, 0], [1, 8, 1], [0, 1, 0]], delimiter=",")
    scipy.io.mmwrite("A.mtx", A)
    scipy.io.mmwrite("H.mtx", HARD.H)
    sp.save_npz("H.npz", sp.csr_array(HARD.H))
    scipy.io.savemat("run.mat", {"A": A, "b": EXACT_DATA})
    for name in ("photo.png", "stars.tif"):
        Image.fromarray((255 * A / A.max()).astype("u1")).save(name)
    assert len(commands) > 10
    for command in commands:
        test_problem = re.match(r"compare \w", command)
        run(command + " --size 12" * bool(test_problem))
        assert all(Path(f).exists() for f in re.findall(r"--(?:output|plot) (\S+)", command))


def test_solve_and_diagnose_a_hard_case(run):
    assert "certified global" in run(f"solve {QUADRATIC} -o x.npy --plot x.png").out
    x = np.load("x.npy")
    assert x @ HARD.H @ x / 2 + HARD.g @ x == pytest.approx(HARD.objective)
    assert run(f"diagnose {QUADRATIC} -o d.json --plot d.png").out.startswith("hard")
    assert json.loads(Path("d.json").read_text())["multiplicity"] == 2


def test_diagnose_shows_the_other_local_minimum(run):
    np.save("D.npy", np.diag([-2.0, 1.0]))
    np.save("c.npy", [0.5, 0.0])
    assert "multiplier 1.5, objective -0.5" in run("diagnose D.npy c.npy --radius 1 -o d.csv").out
    assert "local_multiplier" in Path("d.csv").read_text()
    report = json.loads(run("diagnose D.npy c.npy --radius 1 --json").out)
    assert report["local_minimum"] == pytest.approx([1, 0])


@pytest.mark.parametrize(
    "problem",
    ["phillips --size 24", "blur --size 8 --radius 5 --plot out.png", "udut --size 30 --hard"],
)
def test_compare_on_test_problems(problem, run):
    rows = json.loads(run(f"compare {problem} --rtol 1e-8 --json").out)["rows"]
    assert {"lstrs-arpack", "lstrs-tchebyshev", "gltr"} <= {row["method"] for row in rows}
    assert [row["objective"] for row in rows] == pytest.approx([rows[0]["objective"]] * len(rows))


def test_a_file_name_stays_text_in_the_table_and_the_figure(run):
    name = "=A1$^$.csv"
    Path("A.csv").rename(name)
    run(f"compare --matrix {name} --rhs b.npy --radius 2 --methods gltr,lstr -o t.csv --plot t.png")
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == ["gltr", "lstr"]
    assert rows[0]["problem"].startswith("'=A1$^$") and float(rows[0]["x_norm"]) == pytest.approx(2)


@pytest.mark.parametrize(("channels", "bits"), [((), 8), ((), 16), ((3,), 8), ((3,), 16)])
def test_deblur_restores_and_keeps_the_format(channels, bits, run):
    blocks = np.random.default_rng(0).uniform(0.2, 0.8, (6, 8, *channels))
    sharp = blocks.repeat(5, axis=0).repeat(5, axis=1)
    blurred = scipy.ndimage.gaussian_filter(sharp, 1.2, axes=(0, 1))
    with open("photo.png", "wb") as file:
        write_picture(file, Picture(blurred, bits), ".png")
    run("deblur photo.png --sigma 1.2")
    restored = read_image("photo-deblurred.png")
    assert restored.bits == bits
    assert norm(restored.pixels - sharp) < 0.8 * norm(blurred - sharp)


@pytest.mark.parametrize("unit", [1e-6, 255, 1e6])
@pytest.mark.parametrize("name", ["counts.npy", "counts.tif"])
def test_values_in_any_unit_give_a_visible_picture(name, unit, run):
    shades = np.linspace(0, 1, 48, dtype="f4").reshape(6, 8)
    np.save("counts.npy", unit * shades)
    Image.fromarray(unit * shades).save("counts.tif")
    command = f"deblur {name} --sigma 0.1 --multiplier 1e-9"
    assert f"white stands for {unit:g}" in run(command).err
    np.testing.assert_allclose(read_image("counts-deblurred.png").pixels, shades, atol=1e-4)
    assert not run(f"{command} -o x.npy").err
    np.testing.assert_allclose(np.load("x.npy") / unit, shades, atol=1e-4)


@pytest.mark.parametrize(("bits", "suffix"), [(8, ".png"), (16, ".png"), (8, ".jpg"), (8, ".tif")])
def test_deblur_keeps_the_colour_profile(bits, suffix, run):
    with open("photo.png", "wb") as file:
        write_picture(file, Picture(np.full((4, 5, 3), 0.5), bits, profile=b"wide gamut"), ".png")
    run(f"deblur photo.png --sigma 1 --multiplier 1 -o x{suffix}")
    with Image.open(f"x{suffix}") as restored:
        assert restored.info["icc_profile"] == b"wide gamut"


def test_the_picture_of_a_comparison_shows_a_minimiser(run):
    run("compare blur --size 8 --methods steihaug lstr --plot x.svg")
    assert "restored by lstr" in Path("x.svg").read_text(encoding="utf-8")


def test_deblur_with_a_point_spread_function(run):
    sharp = np.random.default_rng(0).uniform(size=(12, 9))
    np.savetxt("psf.txt", psf := np.array([[0, 1, 0], [0, 8, 2], [1, 0, 0]]))
    np.save("photo.npy", scipy.ndimage.convolve(sharp, psf / 12, mode="constant"))
    run("deblur photo.npy --psf psf.txt --boundary zero --multiplier 1e-9 -o x.mat --plot x.png")
    np.testing.assert_allclose(scipy.io.loadmat("x.mat")["x"], sharp, atol=1e-5)
    with Image.open("x.png") as figure:
        assert figure.width > figure.height


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "required"),
        ("tikhonov A.csv absent.txt", "absent.txt: No such file"),
        ("tikhonov A.csv g.npy", "g.npy: b has 30 entries"),
        ("tikhonov A.csv b.npy --radius -1", "radius must be at least 0"),
        ("tikhonov A.csv b.npy --radius 1 --rule gcv", "not allowed with"),
        ("tikhonov A.csv b.npy -o x.xlsx", "must end in"),
        ("tikhonov A.csv b.npy -o absent/x.npy", "no folder"),
        ("tikhonov A.csv b.npy -o b.npy", "overwrite an input"),
        ("tikhonov A.csv H.npy --columns", "H.npy: b has 30 rows"),
        (f"tikhonov A.csv b.npy -o {'x' * 300}.npy", "x" * 300),
        ("diagnose H.npy g.npy --radius 1e200 --plot x.png", "range of double precision"),
        ("solve b.npy b.npy --radius 1", "b.npy: H must be a non-empty matrix"),
        (f"solve {QUADRATIC} --rtol nan", "rtol"),
        ("compare", "name a test problem"),
        ("compare heat --hard", "--hard is for"),
        ("compare heat --methods newton", "must be one of"),
        ("compare --matrix A.csv --rhs b.npy", "need --radius"),
        ("compare shaw --size 1000000", "TB of memory"),
        ("deblur b.npy --sigma 1", "b.npy: an image is"),
        ("deblur A.csv --sigma -1", "sigma"),
    ],
)
def test_bad_input_gets_one_line(command, cause, run):
    out, err = run(command, 2)
    assert not out and cause in err and err.count("\n") == 1


def test_an_input_is_known_by_any_of_its_names(run):
    Path("other.npy").hardlink_to("b.npy")
    assert "overwrite an input" in run("tikhonov A.csv b.npy -o other.npy", 2).err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_report_that_cannot_be_written(run):
    command = [sys.executable, "-m", "lstrs", "solve", *QUADRATIC.split()]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and done.stderr.startswith("lstrs: error: cannot write the report")
    assert done.stderr.count("\n") == 1


def test_no_convergence_keeps_an_earlier_file(run):
    command = f"solve {QUADRATIC} --method gltr --max-products 4 -o x.npy"
    assert "raise --max-products" in run(command, 1).err
    assert norm(np.load("x.npy")) <= HARD.radius * (1 + 1e-12)
    Path("x.npy").write_text("earlier")
    assert "x.npy is kept" in run(command, 1).err
    assert Path("x.npy").read_text() == "earlier"


def test_ctrl_c_stops_cleanly(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(progress.StatusLine, "__call__", interrupt)
    assert run(f"solve {QUADRATIC} -o x.npy", 130).err == "lstrs: interrupted\n"
    assert not Path("x.npy").exists()


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_changes_nothing(fault, tmp_path):
    def fail(stream):
        stream.write(b"half")
        raise fault

    (tmp_path / "first").write_text("earlier")
    with pytest.raises((KeyboardInterrupt, ValueError)):
        write_all({tmp_path / "first": lambda s: s.write(b"new"), tmp_path / "second": fail})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"first": "earlier"}


def test_progress_shows_on_a_terminal_and_is_wiped(monkeypatch):
    seen = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            if "7 products" in self.getvalue():
                seen.set()

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.StatusLine() as report:
        report(lstrs.Iteration(3, 7, 1.0, 1.0))
        assert seen.wait(60)
    assert sys.stderr.getvalue().endswith(" \r")
