import numpy as np
import pytest

import lstrs

pd = pytest.importorskip("pandas")

RNG = np.random.default_rng(0)
A, B = RNG.integers(-5, 6, (9, 3)), RNG.integers(1, 6, 9)


@pytest.mark.parametrize("dtype", ["float64", "float32", "int64", "Int64", "Float64", "object"])
@pytest.mark.parametrize("name", ["lstr", "lsrt", "l2rt"])
def test_frames_and_series_are_read_by_position(name, dtype):
    frame = pd.DataFrame(A, columns=["u", "v", "w"], dtype=dtype)
    series = pd.Series(B, index=range(9, 0, -1), dtype=dtype)
    solver = getattr(lstrs, name)
    expected = solver(A, B, 0.1, weights=B).x
    for b in series, series.to_frame():
        result = solver(frame, b, 0.1, weights=b)
        assert type(result.x) is np.ndarray
        np.testing.assert_allclose(result.x, expected, rtol=1e-10)


def test_frame_as_h_and_in_tikhonov():
    H, g = A.T @ A - 50 * np.eye(3), B[:3]
    result = lstrs.solve(pd.DataFrame(H), pd.Series(g), 1)
    np.testing.assert_allclose(result.x, lstrs.solve(H, g, 1).x)
    ridge = lstrs.tikhonov(pd.DataFrame(A), pd.Series(B), multiplier=2)
    np.testing.assert_allclose(ridge.x, np.linalg.solve(A.T @ A + 2 * np.eye(3), A.T @ B))


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ([1, np.nan], r"A\[1, 1\] is nan"),
        (pd.array([1, None], "Int64"), "A must (hold real numbers|be finite)"),
        (["left", "right"], "A must hold real numbers"),
    ],
)
def test_gaps_and_text_are_refused(column, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lstrs.lstr(pd.DataFrame({"u": [1.0, 2], "v": column}), [1, 1], 1)
