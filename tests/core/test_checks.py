"""What the checks make of seeds, masks, repeated entries and tensors."""

import numpy as np
import pytest
import scipy.sparse as sp

import lstrs
from lstrs._core import checks
from lstrs._core.operators import as_operator
from lstrs._core.operators.operator import is_operator


def test_a_generator_is_a_seed():
    mine, twin = np.random.default_rng(1), np.random.default_rng(1)
    first, second = (checks.generator(mine).random() for _ in range(2))
    assert first != second
    assert checks.generator(checks.seed(twin)).random() == first
    assert checks.seed(None) is None and checks.seed(np.int8(3)) == 3


@pytest.mark.parametrize("value", [-1, 1.5, "1", True, np.random.SeedSequence(0)])
def test_bad_seeds(value):
    with pytest.raises((TypeError, ValueError), match="seed must be"):
        checks.seed(value)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint8, np.float32])
@pytest.mark.parametrize("form", ["coo", "csr", "csc", "bsr"])
def test_repeated_entries_add_up_as_in_a_product(form, dtype):
    data = np.array([100, 100, 100, 1e-6]).astype(dtype)
    if form == "coo":
        A = sp.coo_matrix((data, ([0] * 4, [0] * 4)), shape=(1, 1))
    else:
        data = data.reshape(-1, 1, 1) if form == "bsr" else data
        A = getattr(sp, f"{form}_array")((data, [0] * 4, [0, 4]), shape=(1, 1))
    total = pytest.approx(data.astype(float).sum(), rel=1e-15)
    assert as_operator(A, "A").apply(np.ones(1))[0] == total
    assert checks.vector(A, "b")[0] == total
    assert A.nnz == 4 and A.dtype == dtype


def test_masks_are_refused_wherever_they_are():
    row = np.ma.masked_equal([1.0, -9999.0], -9999.0)
    for value in row, [row, row], [1.0, np.ma.masked]:
        with pytest.raises(ValueError, match="A has masked entries"):
            checks.real_array(value, "A")
    with pytest.raises(ValueError, match="radius has masked entries"):
        checks.radius(row[1:])
    assert checks.radius(row[:1]) == 1


def test_what_is_an_operator():
    A = np.eye(2)
    assert all(map(is_operator, [A.dot, (A.dot, A.dot), sp.linalg.aslinearoperator(A)]))
    assert not any(map(is_operator, [A, A.tolist(), sp.csr_array(A), A[0], 2.0, None]))


class Tensor:
    """As much of a dense PyTorch tensor as is used. Like one with a gradient, it resists NumPy."""

    layout, dtype = "torch.strided", "torch.bfloat16"

    def __init__(self, values, attached=True):
        self._values, self._attached, self.shape = np.array(values), attached, np.shape(values)

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("requires grad")

    def detach(self):
        return Tensor(self._values, attached=False)

    def cpu(self):
        return self

    double = to_dense = cpu

    def is_complex(self):
        return False

    def is_floating_point(self):
        return True

    def numpy(self, force):
        assert not self._attached
        return self._values


def test_tensors_need_no_import():
    result = lstrs.gltr(Tensor([[2, 1.0], [1 + 2**-7, 2]]), Tensor([1.0, 1]), Tensor(9.0))
    np.testing.assert_allclose(result.x, -1 / (3 + 2**-8))
    pair = (lambda v: Tensor(2 * v),) * 2
    np.testing.assert_allclose(lstrs.lstr(pair, [Tensor(2.0), Tensor(4.0)], 9).x, [1, 2])
