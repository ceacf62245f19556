"""An estimate of what a sparse factorisation would cost, at a small part of that cost.

It follows nested dissection (George): cut the graph in two along a front of a breadth-first
search, and count the dense columns of that separator. After the first cuts only the fuller half is
cut again, and stands for both, so the whole takes a few passes over the matrix.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

_LEAF = 8  # vertices that count as dense
_BOTH_HALVES = 1  # levels on which neither half stands for the other


class Fill(NamedTuple):
    """The entries of one triangular factor, and the multiplications to find it."""

    entries: float
    work: float


def estimate_fill(matrix: Any) -> Fill:
    """For a symmetric CSR matrix. Nearly dense rows go last, as in any good ordering."""
    graph = sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    dense = np.diff(graph.indptr) > max(10 * graph.shape[0] ** 0.5, _LEAF)
    return Fill(*(_clique(int(dense.sum()), 0) + _dissect(graph, np.flatnonzero(~dense), 0)))


def _dissect(graph: Any, part: Any, level: int) -> Any:
    rows = graph[part]
    around = np.zeros(graph.shape[0], bool)
    around[rows.indices], around[part] = True, False
    if len(part) <= _LEAF:
        return _clique(len(part), int(around.sum()))
    inner = rows[:, part]
    order = reverse_cuthill_mckee(inner, symmetric_mode=True)
    first, rest = order[: len(part) // 2], order[len(part) // 2 :]
    touched = np.zeros(len(part), bool)
    touched[inner[first].indices] = True
    halves = part[first], part[rest[~touched[rest]]]
    cost = _clique(int(touched[rest].sum()), int(around.sum()))
    if level < _BOTH_HALVES:
        return cost + sum(_dissect(graph, half, level + 1) for half in halves)
    degrees = np.diff(graph.indptr)
    fuller = max(halves, key=lambda half: degrees[half].sum())
    return cost + _dissect(graph, fuller, level + 1) * (sum(map(len, halves)) / len(fuller))


def _clique(size: int, border: int) -> Any:
    """The cost of so many dense columns, which also reach `border` later rows."""
    return np.array([size * ((size + 1) / 2 + border), ((size + border) ** 3 - border**3) / 3])
