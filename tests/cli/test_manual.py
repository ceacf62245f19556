"""What the manual says of files and commands, where no other test says it already."""

import gzip
import io
import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import tifffile
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.ndimage import gaussian_filter

import lstrs
import regtools
from lstrs._cli import main
from lstrs._cli.files.read import read_image, read_matrix, read_vector

RNG = np.random.default_rng(0)
BLOCKS = RNG.uniform(0.1, 0.9, (6, 8, 3)).repeat(5, axis=0).repeat(5, axis=1)
SEEN = gaussian_filter(BLOCKS, (1, 1, 0)) + [0.002, 0.005, 0.02] * RNG.normal(size=BLOCKS.shape)
LEVELS = (255 * SEEN).round().astype("u1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(LEVELS).save("in.png")


@pytest.fixture
def run(capsys):
    def run(words, code=0):
        """The report, or for bad input the error."""
        returned = main(shlex.split(f"{words} --json"))
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return printed.err if code == 2 else json.loads(printed.out)

    return run


def dense(source, text=None):
    if text is not None:
        Path(source).write_text(text)
    return sp.csr_array(read_matrix(source, "A")).toarray().tolist()


@pytest.mark.parametrize("form", ["PNG", "TIFF", "JPEG", "BMP", "GIF", "WEBP", "PPM"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_picture_is_known_by_its_content(form, pack):
    Image.fromarray(LEVELS).save(stream := io.BytesIO(), form)
    Path("picture.csv").write_bytes(pack(stream.getvalue()))
    assert_allclose(255 * read_image("picture.csv").pixels, Image.open(stream).convert("RGB"))


@pytest.mark.parametrize(
    "save",
    [
        np.save,
        np.savez,
        lambda stream, A: scipy.io.savemat(stream, {"A": A}),
        lambda stream, A: scipy.io.savemat(stream, {"A": A}, format="4"),
        scipy.io.mmwrite,
    ],
    ids=["npy", "npz", "mat", "mat4", "mtx"],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_matrix_is_known_by_its_content(save, pack):
    save(stream := io.BytesIO(), BLOCKS[0])
    Path("matrix.png").write_bytes(pack(stream.getvalue()))
    assert_allclose(dense("matrix.png"), BLOCKS[0])


def test_a_gzipped_member_of_a_group():
    with pytest.importorskip("h5py").File("scan.h5", "w") as file:
        file["entry/data"], file["other"] = BLOCKS[0], [1.0]
    Path("scan").write_bytes(gzip.compress(Path("scan.h5").read_bytes()))
    assert_array_equal(dense("scan:entry/data"), BLOCKS[0])


def test_lzma_needs_no_extra(monkeypatch):
    samples = 257 * LEVELS.astype("u2")
    tifffile.imwrite("in.tif", samples, compression="lzma")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    assert_allclose(65535 * read_image("in.tif").pixels, samples)


def test_fits_and_an_animation_are_refused(run):
    Path("sky.fits").write_text(f"SIMPLE  = {'T':>20}".ljust(2880))
    assert "format FITS" in run("deblur sky.fits --sigma 1", 2)
    Image.fromarray(LEVELS).save("two.gif", save_all=True, append_images=[Image.fromarray(~LEVELS)])
    assert "several frames" in run("deblur two.gif --sigma 1", 2)


@pytest.mark.parametrize(
    ("field", "entries", "meant"),
    [("integer", "1 1 2\n1 2 4\n1 1 3", [[5, 4]]), ("pattern", "1 1\n1 2\n1 1", [[2, 1]])],
)
def test_repeated_market_entries_add_up(field, entries, meant):
    assert (
        dense("a", f"%%MatrixMarket matrix coordinate {field} general\n1 2 3\n{entries}\n") == meant
    )


def test_a_jcamp_peak_table():
    text = "##TITLE=t\n##JCAMP-DX=5\n##YFACTOR=2\n##PEAK TABLE=(XY..XY)\n1,5 2,6\n##END=\n"
    assert dense("a", text) == [[1, 10], [2, 12]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mark", ["#", "%", "!", "//"])
def test_bars_and_comments(mark):
    assert dense("a", f"{mark} 7|8\n1|2 {mark} run 9\n\n3|4\n") == [[1, 2], [3, 4]]


def test_a_comma_before_three_digits_between_semicolons():
    with pytest.warns(UserWarning, match="decimal comma"):
        assert dense("a", "1,234;5,678\n") == [[1.234, 5.678]]


def test_a_header_that_starts_with_time_keeps_its_column():
    Path("a").write_text("time,y,\n1,1.5,7\n2,2.5,8\n3,3.5,9\n")
    assert read_vector("a:y", "b", 3).tolist() == [1.5, 2.5, 3.5]


def test_a_table_whose_middle_differs_is_still_read():
    rows = [f"{k},{k}.5" for k in range(30_000)]
    rows[15_000] = '"15000","15000.5"'
    assert dense("a", "\n".join(rows)) == [[k, k + 0.5] for k in range(30_000)]


def test_json_has_null_for_infinity_and_x_unless_it_is_saved(run):
    np.save("b", np.arange(5.0) ** 2)
    report = run("tikhonov identity b.npy --multiplier inf")
    assert report["multiplier"] is None and len(report["x"]) == 5
    assert "x" not in run("tikhonov identity b.npy --multiplier 1 -o x.npy")


def test_a_bound_named_like_a_number_and_a_real_x_under_bounds(run):
    np.savetxt("1", [7.0, 8.0, 9.0])
    np.save("z", 1j * np.arange(3))
    given = "tikhonov identity z.npy --order 0 --multiplier 1 --bounds"
    assert run(f"{given} ./1 inf")["x"] == [7, 8, 9] and run(f"{given} 1 inf")["x"] == [1, 1, 1]


def test_each_column_of_tv_has_its_own_budget(run):
    np.save("B", SEEN[0])
    report = run("tikhonov identity B.npy --columns --tv --multiplier 1 --max-products 12", 1)
    assert 24 < report["products"] <= 36


def test_deblur_by_default(run):
    report = run("deblur in.png --sigma 1 -o x.npy")
    assert report["rule"] == "robust_gcv" and "--order 1" in report["flags"]
    assert len(set(report["multiplier"])) == 1


@pytest.mark.parametrize(
    "flags", ["--noise 0.02", "--rule gcv", "--tv", "--order 2", "--nonnegative"]
)
def test_whether_the_colours_share_a_multiplier(flags, run):
    found = set(run(f"deblur in.png --sigma 1 {flags} -o x.npy")["multiplier"])
    assert len(found) == (1 if flags in ("--order 2", "--nonnegative") else 3)


def test_the_noise_of_deblur_is_relative_to_the_picture(run):
    misfits = run("deblur in.png --sigma 1 --noise 0.03 -o x.npy")["misfit"]
    assert norm(misfits) == pytest.approx(0.03 * norm(LEVELS / 255), rel=1e-4)


def test_a_large_multiplier_draws_each_colour_to_its_mean(run):
    run("deblur in.png --sigma 1 --multiplier 1e9 -o x.npy")
    assert_allclose(np.load("x.npy") - LEVELS.mean(axis=(0, 1)) / 255, 0, atol=1e-8)


def test_the_colours_of_counts_share_a_multiplier(run):
    Image.fromarray(np.random.default_rng(0).poisson(99 * SEEN[:12, :15]).astype("u1")).save(
        "c.png"
    )
    report = run("deblur c.png --sigma 1 --noise poisson -o x.npy")
    assert report["rule"] == "auto" and len(set(report["multiplier"])) == 1


@pytest.mark.parametrize("order", [0, 1])
def test_a_symmetric_blur_needs_no_iteration(order, run):
    np.save("large", np.tile(SEEN[..., 0], (3, 2)))
    given = f"deblur large.npy --sigma 1 --order {order} --multiplier 0.01 -o x.npy"
    assert run(given)["iterations"] == 0 < run(f"{given} --nonnegative")["iterations"]


@pytest.mark.parametrize("flags", ["", "--rule robust_gcv", "--noise 0.001"])
def test_only_the_default_raises_the_multiplier_and_in_five_solves(flags, run, monkeypatch):
    calls, solve = [], lstrs.tikhonov
    monkeypatch.setattr(
        "lstrs._inverse.tikhonov", lambda *a, **k: calls.append(k) or solve(*a, **k)
    )
    Image.fromarray((255 * gaussian_filter(BLOCKS[..., 0], 0.8)).astype("u1")).save("grey.png")
    said = " ".join(run(f"deblur grey.png --sigma 2 {flags} -o x.npy")["warnings"])
    assert ("was raised" in said, len(calls)) == ((False, 1) if flags else (True, 5))


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg"])
def test_deblur_keeps_transparency_or_says_that_it_cannot(suffix, run):
    Image.fromarray(np.dstack([LEVELS, LEVELS[::-1, :, 0]])).save("clear.png")
    said = run(f"deblur clear.png --sigma 1 --multiplier 0.01 -o x{suffix}")["warnings"]
    if suffix == ".jpg":
        assert "no transparency" in said[0]
    else:
        assert_array_equal(np.asarray(Image.open(f"x{suffix}"))[..., 3], LEVELS[::-1, :, 0])


def test_twelve_bits_become_sixteen_and_an_array_is_not_clipped(run):
    Path("in.pgm").write_bytes(b"P5\n8 8\n4095\n" + (4095 * np.tri(8)).astype(">u2").tobytes())
    for suffix in ("png", "npy"):
        run(f"deblur in.pgm --sigma 0.6 --multiplier 0.01 -o x.{suffix}")
    x = np.load("x.npy")
    assert x.min() < 0 and 1 < x.max() < 2
    assert_allclose(Image.open("x.png"), 65535 * x.clip(0, 1), atol=0.5)


@pytest.mark.parametrize(("peak", "white"), [(0.09, 0.09), (0.1, 1), (1.1, 1), (1.2, 1.2)])
def test_which_value_of_an_array_is_white(peak, white, run):
    np.save("a", values := peak * np.linspace(0, 1, 12).reshape(3, 4))
    said = run("deblur a.npy --sigma 0.1 --multiplier 1e-9 -o x.png")["warnings"]
    assert bool(said) == (white != 1)
    assert_allclose(read_image("x.png").pixels, np.minimum(values / white, 1), atol=1e-4)


def test_the_noise_and_the_radius_of_a_test_problem(run):
    A, b, x = regtools.phillips(24)
    report = run("compare phillips --size 24 --methods lstr")
    found = lstrs.lstr(A, regtools.add_noise(b, 0.01), 0.99 * norm(x))
    assert report["radius"] == pytest.approx(0.99 * norm(x))
    assert report["rows"][0]["objective"] == pytest.approx(found.objective)


@pytest.mark.parametrize("n", [1500, 1501])
def test_all_methods_include_the_dense_ones_up_to_1500(n, run, monkeypatch):
    def refuse(*_, methods, **__):
        raise ValueError(methods)

    monkeypatch.setattr("lstrs._study.compare", refuse)
    asked = run(f"compare udut --size {n} --methods all", 2)
    assert "gltr" in asked and ("more_sorensen" in asked) == ("lstrs-dense" in asked) == (n == 1500)


@pytest.mark.parametrize(("overlap", "case"), [(0, "hard"), (9e-4, "near_hard"), (2e-3, "easy")])
def test_the_cases_of_diagnose(overlap, case, run):
    np.savez("p", H=np.diag([-1.0, 1.0]), g=[overlap, 1.0])
    assert run("diagnose p.npz:H p.npz:g --radius 1")["case"] == case
    assert run("diagnose p.npz:H p.npz:g --radius 0.4")["case"] == "easy"


@pytest.mark.parametrize(("n", "code"), [(1001, 0), (5001, 1)])
def test_diagnose_decomposes_at_need_up_to_5000(n, code, run):
    sp.save_npz("H", sp.diags_array(np.linspace(-1, 1, n), format="csr"))
    np.save("g", np.ones(n))
    given = "diagnose H.npz g.npy --radius 1"
    assert not run(given)["decomposed"]
    assert run(f"{given} --max-iterations 3", code)["decomposed"] == (not code)
