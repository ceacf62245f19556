"""Argument checks. Each returns a clean value or raises an error that names the argument."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp

from .blas import EPS, Vector, all_finite

Seed = int | np.random.Generator | None

_FLOAT, _PLAIN = np.dtype(float), (float, int)  # the usual types, which need no more tests

# By name, which NumPy, pandas and PyTorch share. Any other type counts as float64.
_PRECISIONS = {"float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}


def real_array(value: Any, name: str) -> Vector:
    """`value` as float64 of any shape. It may share memory with `value`: do not write to it."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    array = numeric_array(value, name, "real numbers")
    refuse_complex(array.dtype, name)
    return array


def numeric_array(value: Any, name: str, content: str = "numbers") -> Any:
    """As `real_array`, but complex input becomes complex128."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    plain = native(value, name)
    if sp.issparse(plain):
        return numeric_sparse(plain).toarray()
    try:
        array = np.asarray(plain)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None
    if value is not None and array.dtype.kind in "biufcO":
        try:
            return array.astype(complex if is_complex(array) else float, copy=False)
        except (TypeError, ValueError):
            pass
    raise TypeError(f"{name} must hold {content}, got {_describe(value)}")


def real_sparse(matrix: Any, name: str) -> Any:
    """A SciPy sparse matrix as a float64 CSR array. It may share memory with `matrix`."""
    refuse_complex(matrix.dtype, name)
    return numeric_sparse(matrix)


def numeric_sparse(matrix: Any) -> Any:
    """As `real_sparse`, but a complex matrix becomes complex128."""
    dtype = complex if matrix.dtype.kind == "c" else float
    if matrix.dtype != dtype and matrix.format in ("coo", "csr", "csc", "bsr"):
        # Repeated entries add up in float64, as in A @ x. `astype` would add them in their type.
        matrix = matrix.copy()
        matrix.data = matrix.data.astype(dtype)
    if isinstance(matrix, sp.csr_array):
        return matrix
    return sp.csr_array(matrix, dtype=dtype)


def is_complex(value: Any) -> bool:
    """Whether a number, an array or an operator has a complex type. Nothing lazy is computed."""
    if isinstance(value, list | tuple) and not hasattr(value, "dtype"):
        return not set(map(type, value)) <= {float, int} and any(map(is_complex, value))
    if hasattr(type(value), "columns"):  # a DataFrame has a type for each
        return any(kind.kind == "c" for kind in value.dtypes)
    dtype = getattr(value, "dtype", None)
    if not isinstance(dtype, np.dtype):  # PyTorch has types of its own
        return isinstance(value, complex) or "complex" in str(dtype)
    if dtype.kind == "O" and isinstance(value, np.ndarray):
        return any(isinstance(item, complex | np.complexfloating) for item in value.flat)
    return dtype.kind == "c"


def native(value: Any, name: str) -> Any:
    """An array of xarray, Dask or PyTorch as one of NumPy or SciPy; anything else as it is.

    Masked entries are refused here, because NumPy's conversions silently drop a mask.
    """
    if type(value) is np.ndarray:
        return value
    if isinstance(value, list | tuple):
        flat = set(map(type, value)) <= {float, int, np.float64}
        return value if flat else [native(item, name) for item in value]
    value = unlabelled(value)
    if is_lazy(value):
        value = value.compute()
    if hasattr(type(value), "detach") and hasattr(value, "layout"):
        return _from_tensor(value.detach().cpu())
    if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    return value


def unlabelled(value: Any) -> Any:
    """The array inside an xarray `DataArray`, which may be lazy; anything else as it is."""
    return value.data if hasattr(type(value), "dims") and hasattr(type(value), "data") else value


def is_lazy(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__")


def _from_tensor(tensor: Any) -> Any:
    sparse = "sparse" in str(tensor.layout)
    if tensor.is_complex():
        tensor = tensor.cdouble()
    elif sparse or tensor.is_floating_point():  # NumPy has no bfloat16
        tensor = tensor.double()
    if sparse and tensor.ndim == 2 and not tensor.dense_dim():
        entries = tensor.to_sparse_coo().coalesce()
        places = tuple(entries.indices().numpy())
        return sp.coo_array(
            (entries.values().resolve_conj().numpy(), places), shape=tuple(tensor.shape)
        )
    return tensor.to_dense().numpy(force=True)


def precision(value: Any) -> float:
    """The rounding unit of the coarsest floating-point type in `value`, at least float64's."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return EPS
    if isinstance(value, list | tuple):
        return max((precision(item) for item in value if type(item) is not float), default=EPS)
    if hasattr(type(value), "columns"):  # a DataFrame has a type for each
        types = set(value.dtypes)
    else:
        types = {getattr(value, "dtype", None)}
    names = (str(getattr(kind, "name", kind)).lower().removeprefix("torch.") for kind in types)
    return max((_PRECISIONS.get(name, EPS) for name in names), default=EPS)


def refuse_complex(dtype: Any, name: str) -> None:
    if np.dtype(dtype).kind == "c":
        raise TypeError(
            f"{name} is complex, but must be real here; tikhonov, total_variation, interval, lstr, "
            "lsrt and l2rt take a complex A and b"
        )


class NotFinite(ValueError):
    """A product holds NaN or infinity. At a trial point that only calls for a shorter step."""


def require_finite(array: Vector, name: str) -> None:
    if not (np.isfinite(array).all() if array.dtype.kind == "c" else all_finite(array)):
        index = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
        place = ", ".join(map(str, index))
        raise ValueError(f"{name} must be finite, but {name}[{place}] is {array[index]}")


def vector(value: Any, name: str, size: int | None = None, *, real: bool = True) -> Vector:
    """A finite row, column or flat vector, as a contiguous 1-D array. Do not write to it."""
    array = real_array(value, name) if real else numeric_array(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if array.ndim > 1 and array.size != max(array.shape):
        raise ValueError(f"{name} must be a vector, got shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, got {array.size}")
    array = array.ravel()  # which copies if it is not contiguous
    require_finite(array, name)
    return array


def number(
    value: Any,
    name: str,
    *,
    at_least: float = -math.inf,
    above: float | None = None,
    at_most: float = math.inf,
    below: float | None = None,
    infinite: bool = False,
) -> float:
    """A real scalar within the given bounds; finite unless `infinite` allows otherwise."""
    x = float(value) if type(value) in _PLAIN else _real(value, name)
    if not math.isfinite(x) and (math.isnan(x) or not infinite):
        demand = "a number" if infinite else "finite"
    elif x < at_least:
        demand = f"at least {at_least:g}"
    elif above is not None and x <= above:
        demand = f"above {above:g}"
    elif x > at_most:
        demand = f"at most {at_most:g}"
    elif below is not None and x >= below:
        demand = f"below {below:g}"
    else:
        return x
    raise ValueError(f"{name} must be {demand}, got {x:g}")


def _real(value: Any, name: str) -> float:
    value = _scalar(value, name)
    if isinstance(value, complex):
        raise TypeError(f"{name} is complex, but must be a real number; got {value}")
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a real number, got {_describe(value)}")
    return float(value)


def count(value: Any, name: str, at_least: int = 1) -> int:
    if type(value) is int and value >= at_least:
        return value
    value = _scalar(value, name)
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be an integer, got {_describe(value)}")
    if int(value) < at_least:
        raise ValueError(f"{name} must be at least {at_least}, got {value}")
    return int(value)


def radius(value: Any) -> float:
    return number(value, "radius", at_least=0, infinite=True)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, got {_describe(value)}")
    return value


def seed(value: Any) -> int | None:
    """A seed that can be used again and again. A `Generator` is advanced, to draw one."""
    if isinstance(value, np.random.Generator):
        return int(value.integers(2**63))
    if value is None:
        return None
    try:
        return count(value, "seed", at_least=0)
    except TypeError:
        kinds = "an integer, a numpy.random.Generator or None"
        raise TypeError(f"seed must be {kinds}, got {_describe(value)}") from None


def generator(value: Seed, *branch: int) -> np.random.Generator:
    """Our own random stream, which a problem drawn from `default_rng(value)` cannot share."""
    key = 0x4C53, 0x545253, *branch
    return np.random.default_rng(np.random.SeedSequence(seed(value), spawn_key=key))


def _scalar(value: Any, name: str) -> Any:
    """The entry of an array that has only one; anything else as it is."""
    if isinstance(value, float | int) or getattr(value, "shape", None) is None:
        return value
    array = native(value, name) if math.prod(value.shape) == 1 else value
    return array.item() if isinstance(array, np.ndarray) and array.size == 1 else array


def _describe(value: Any) -> str:
    simple = value is None or isinstance(value, str | numbers.Number)
    return repr(value) if simple else f"an object of type {type(value).__name__}"
