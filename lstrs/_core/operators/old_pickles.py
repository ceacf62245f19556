"""Opening SciPy's wrappers around our operators, as releases 1.0 and 1.1 pickled them.

A transpose, a multiple, and the A of `blur_image` in 1.0 were objects of SciPy's own classes. Since
1.18 SciPy opens these only if they hold its attribute `_xp`. No code of ours is called on the way,
so the one remedy is to stand in front of SciPy's method. Every other pickle goes on to it.
"""

from typing import Any

from scipy.sparse.linalg import LinearOperator

from .portable import PortableOperator


def admit_old_wrappers() -> None:
    scipy_setstate = getattr(LinearOperator, "__setstate__", None)
    if scipy_setstate is None:
        return

    def setstate(self: Any, state: Any) -> None:
        if isinstance(state, dict) and "_xp" not in state and _wraps_ours(state):
            LinearOperator.__init__(self, state["dtype"], state["shape"])
            vars(self).update(state)
        else:
            scipy_setstate(self, state)

    LinearOperator.__setstate__ = setstate


def _wraps_ours(state: dict[str, Any]) -> bool:
    parts = state.get("args")
    if not isinstance(parts, tuple):
        return False
    operators = (part for part in parts if isinstance(part, LinearOperator))
    return any(isinstance(A, PortableOperator) or _wraps_ours(vars(A)) for A in operators)
