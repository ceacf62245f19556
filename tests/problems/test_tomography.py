"""Ray lengths, against rays clipped to each pixel in turn."""

from argparse import Namespace

import numpy as np
import pytest

import regtools
from lstrs._cli.problems import chosen_problem


def chord(angle, offset, centre):
    normal = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    start, direction = offset * normal - centre, np.array([-normal[1], normal[0]])
    with np.errstate(divide="ignore"):
        ends = np.sort((np.array([[-0.5], [0.5]]) - start) / direction, axis=0)
    return max(0, ends[1].min() - ends[0].max())


@pytest.mark.parametrize("N", [1, 2, 5, 6])
def test_entries_are_the_lengths_of_rays_in_pixels(N):
    angles = [0, 1e-9, 17.3, 30, 45, 90, 135, 180, 270, -60, 400]
    A, b, x = regtools.tomography(N, angles)
    rays, half = A.shape[0] // len(angles), (N - 1) / 2
    centres = [(column - half, half - row) for column in range(N) for row in range(N)]
    offsets = np.arange(rays) - (rays - 1) / 2
    lengths = [[chord(a, t, c) for c in centres] for a in angles for t in offsets]
    np.testing.assert_allclose(A.toarray(), lengths, atol=1e-11)
    np.testing.assert_array_equal(b, A @ x)
    assert rays >= N * 2**0.5 and A.data.min() > 0


@pytest.mark.parametrize("N", [15, 16])
def test_views_along_the_axes_sum_columns_and_rows(N):
    problem = regtools.tomography(N, [0, 90])
    image, views = problem.x.reshape(problem.image_shape, order="F"), problem.b.reshape(2, -1)
    sums = [image.sum(axis=0), image.sum(axis=1)[::-1]]
    np.testing.assert_allclose(views, np.pad(sums, [(0, 0), [(views.shape[1] - N) // 2] * 2]))
    assert (image.min(), image.max()) == (0, 1)


def test_the_default_views_determine_the_image():
    assert np.linalg.matrix_rank(regtools.tomography(12).A.toarray()) == 144


@pytest.mark.parametrize("angles", [[], [np.nan], [[0, 1], [2, 3]]])
def test_bad_angles_are_named(angles):
    with pytest.raises(ValueError, match="angles"):
        regtools.tomography(4, angles)


def test_compare_offers_it():
    unset = dict.fromkeys(["A", "b", "H", "g", "truth", "hard", "noise", "radius"])
    chosen = chosen_problem(Namespace(problem="tomography", size=8, seed=0, **unset))
    assert chosen.image_shape == (8, 8) and chosen.matrix.shape[1] == 64
