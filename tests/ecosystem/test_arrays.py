"""The arrays of xarray, Dask and PyTorch give the answers that NumPy's do."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import lstrs
from lstrs._core import checks
from lstrs._core.operators import as_operator, as_symmetric
from lstrs._core.operators.operator import is_operator

pytestmark = pytest.mark.filterwarnings("ignore:Sparse:UserWarning")

H = 4 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)  # exact in every precision
A, B = H + np.eye(5, k=2), np.arange(1.0, 6)


def lazy(array):
    return pytest.importorskip("dask.array").from_array(array, 2)


def labelled(array):
    return pytest.importorskip("xarray").DataArray(array)


def tensor(array, dtype="float64", **options):
    torch = pytest.importorskip("torch")
    return torch.tensor(array, dtype=getattr(torch, dtype), **options)


def sparse_blocks(array, kind):
    return lazy(array).map_blocks(kind) if array.ndim == 2 else lazy(array)


FORMS = {
    "xarray": labelled,
    "xarray of Dask": lambda a: labelled(lazy(a)),
    "Dask": lazy,
    "Dask of sparse arrays": partial(sparse_blocks, kind=sp.csr_array),
    "Dask of sparse matrices": partial(sparse_blocks, kind=sp.coo_matrix),
    "Dask with nothing masked": lambda a: lazy(np.ma.array(a, mask=False)),
    "tensor": tensor,
    "tensor with a gradient": partial(tensor, dtype="float32", requires_grad=True),
    "half": partial(tensor, dtype="half"),
    "bfloat16": partial(tensor, dtype="bfloat16"),
    "integer tensor": partial(tensor, dtype="int8"),
    "COO tensor": lambda a: tensor(a, "bfloat16", requires_grad=True).to_sparse(),
    "CSR tensor": lambda a: tensor(a).to_sparse_csr() if a.ndim == 2 else tensor(a),
}
SOLVERS = {
    "solve": lambda f: lstrs.solve(f(H), f(B), f(np.array(1.0))),
    "lstrs": lambda f: lstrs.lstrs(f(H), f(B), 1),
    "more_sorensen": lambda f: lstrs.more_sorensen(f(H), f(B), 1),
    "lstr": lambda f: lstrs.lstr(f(A), f(B), f(np.array(1.0))),
    "tikhonov": lambda f: lstrs.tikhonov(f(A), f(B), multiplier=2, L=f(H)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SOLVERS)
def test_the_form_does_not_change_the_answer(name, form):
    result = SOLVERS[name](FORMS[form])
    assert result.success and type(result.x) is np.ndarray
    np.testing.assert_allclose(result.x, SOLVERS[name](np.array).x, rtol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_entries_and_laziness(form):
    convert = FORMS[form]
    assert np.array_equal(checks.real_array(convert(A), "A"), A)
    assert np.array_equal(checks.vector(convert(B[:, None]), "b"), B)
    assert np.array_equal(as_operator(convert(A[:3]), "A").apply_transpose(B[:3]), B[:3] @ A[:3])
    assert is_operator(convert(A)) == ("Dask" in form) and not is_operator(convert(B))
    operator = as_operator(convert(A), "A")
    assert (operator.matrix is None) == ("Dask" in form)
    assert sp.issparse(operator.matrix) == (form in ("COO tensor", "CSR tensor"))


def test_lazy_masks_are_refused():
    with pytest.raises(ValueError, match="A has masked entries"):
        lstrs.lstr(lazy(np.ma.masked_equal(A, 1)), B, 1)
    with pytest.raises(ValueError, match="b has masked entries"):
        lstrs.lstr(A, lazy(np.ma.masked_equal(B, 3)), 1)


@pytest.mark.parametrize("dtype", ["float32", "half", "bfloat16"])
def test_a_function_may_return_a_tensor_of_low_precision(dtype):
    matrix = tensor(H, dtype, requires_grad=True)
    result = lstrs.gltr(lambda v: matrix @ tensor(v, dtype), B, 1, rtol=0.05)
    np.testing.assert_allclose(result.x, lstrs.gltr(H, B, 1).x, atol=0.05)


def test_tensors_as_counts_and_complex_tensors():
    assert checks.count(tensor(3, "int64"), "max_products") == 3
    with pytest.raises(TypeError, match="radius is complex"):
        checks.radius(tensor(1, "complex64"))


@pytest.mark.parametrize(
    "wrap",
    [
        labelled,
        partial(tensor, dtype="float32"),
        list,
        lambda a: pytest.importorskip("pandas").DataFrame(a),
        lambda a: pytest.importorskip("pandas").DataFrame(a, dtype="Float32"),
        lambda a: pytest.importorskip("pandas").DataFrame(a).astype({0: float}),
    ],
)
def test_single_precision_is_recognised(wrap):
    nearly = np.array([[2, 0.3], [np.nextafter(np.float32(0.3), np.float32(1)), 1]], np.float32)
    even = as_symmetric(wrap(nearly), "H", 2).matrix
    assert even[0, 1] == even[1, 0] == pytest.approx(0.3)
    with pytest.raises(ValueError, match="symmetric"):
        as_symmetric(nearly.astype(float), "H", 2)
