"""`lstrs deblur` with its defaults, on a synthetic scene as cameras and guesses spoil it."""

import json
import shlex

import numpy as np
import pytest
from numpy.linalg import norm
from PIL import Image
from scipy.ndimage import gaussian_filter

from lstrs._cli import main


def scene():
    """Coloured discs of all sizes that hide one another, as things do."""
    rng, (i, j), picture = np.random.default_rng(0), np.ogrid[:120, :160], np.zeros((120, 160, 3))
    for radius in np.sort(2.5 / np.sqrt(rng.random(1500)))[::-1]:
        disc = np.hypot(i - rng.uniform(0, 120), j - rng.uniform(0, 160)) < radius
        picture[disc] = 0.8 * rng.random() + 0.2 * rng.random(3)
    return picture


SCENE = scene()


@pytest.fixture
def deblur(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(truth, blur, flags, name="in.png", **saving):
        blurred = gaussian_filter(255.0 * truth, blur, axes=(0, 1))
        Image.fromarray(blurred.round().astype("u1")).save(name, **saving)
        assert main(shlex.split(f"deblur {name} {flags} --output out.npy --json")) == 0
        x, seen = np.load("out.npy"), np.asarray(Image.open(name)) / 255
        gain = norm(seen - truth) / norm(x.clip(0, 1) - truth)
        return x, gain, json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(("blur", "quality"), [(1, 75), (1, 95), (2, 60), (2, 90)])
def test_a_jpeg_is_improved(deblur, blur, quality):
    _, gain, report = deblur(SCENE, blur, f"--sigma {blur}", "in.jpg", quality=quality)
    assert gain > 1.1 and not report["warnings"]


@pytest.mark.parametrize(("blur", "guess"), [(0, 2), (0.7, 2), (1.5, 2.5)])
@pytest.mark.parametrize("contrast", [1, 0.3])
def test_a_blur_guessed_too_wide_is_named_and_stays_in_range(deblur, blur, guess, contrast):
    x, _, report = deblur(contrast * SCENE, blur, f"--sigma {guess}")
    white = min(2 * contrast, 1)
    assert np.mean(abs(x / white - 0.5) > 0.6) < 0.005 and "too wide" in report["warnings"][0]


def test_sharp_black_and_white_raises_no_alarm(deblur):
    squares = np.kron(np.random.default_rng(0).integers(0, 2, (20, 20)), np.ones((6, 6)))
    _, gain, report = deblur(squares, 1.5, "--sigma 1.5")
    assert gain > 1.5 and not report["warnings"]


@pytest.mark.parametrize(
    "flags", ["", "--sigma 3", "--sigma 1 --noise 0.01", "--rule gcv --order 0", "--multiplier 0.1"]
)
def test_the_printed_flags_repeat_a_run(deblur, flags):
    x, _, report = deblur(SCENE, 1, flags)
    np.testing.assert_allclose(deblur(SCENE, 1, report["flags"])[0], x, atol=1e-9)
    assert ("--order 0" in report["flags"]) == ("--order" in flags or "--multiplier" in flags)


def stars(count, ground):
    rng, sky = np.random.default_rng(count), np.full((120, 120), ground)
    sky[tuple(rng.integers(0, 120, (2, count)))] += rng.uniform(0.5, 3, count)
    return sky


@pytest.mark.parametrize("blur", [1, 1.5])
@pytest.mark.parametrize(
    "sky", [stars(20, 0.0), stars(150, 0.05), 1 - stars(80, 0.05)], ids=["few", "many", "negative"]
)
def test_stars_under_their_true_blur_raise_no_alarm(deblur, sky, blur):
    x, _, report = deblur(sky, blur, f"--sigma {blur}")
    assert norm(x - sky) < 0.9 * norm(gaussian_filter(sky, blur) - sky) and not report["warnings"]


def test_saturated_stars_are_named_as_a_cause(deblur):
    seen = np.minimum(gaussian_filter(30 * stars(60, 0.002), 2), 1)
    assert "saturated" in deblur(seen, 0, "--sigma 2")[2]["warnings"][0]


def test_stars_under_a_narrower_blur_do(deblur):
    assert "too wide" in deblur(stars(150, 0.05), 1, "--sigma 1.5")[2]["warnings"][0]


@pytest.mark.parametrize("contrast", [0.3, 0.1])
def test_a_faint_picture_that_comes_out_worse_is_named(deblur, contrast):
    faint = 0.45 + contrast * (SCENE - 0.45)
    _, gain, report = deblur(faint, 1, "--sigma 1")
    assert gain > 1.1 and not report["warnings"]
    for blur, flags in (1, "--sigma 2"), (1.5, "--sigma 2.5"), (1, "--sigma 2 --rule robust_gcv"):
        said = " ".join(deblur(faint, blur, flags)[2]["warnings"])
        assert "too wide" in said or "mostly noise" in said
