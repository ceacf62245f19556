"""Few data and many unknowns: the standard form has so few rows that its SVD is cheap.

That takes a solve with L for each datum, and for an operator a product for each.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._core.blas import Matrix, Vector, norm
from ..._core.decomposition import significant, tall_svd
from ..goal import Task
from ..memo import kept
from ..model import LinearModel, measured
from ..penalties.factor import factorise_sparse
from ..penalties.standard_form import StandardForm, narrow_penalty, standard_form
from .diagonal import DiagonalSystem
from .entries import reduced
from .svd import DenseForm
from .system import Unsuitable

_EXACT_ENTRIES = 5e7  # of the inverse of L, up to which the variances take a few seconds
_SAMPLES, _WIDTH = 256, 256  # beyond that, for an error of 4 %; and the columns solved at once


class DataSpaceForm(DenseForm):
    """The null space of L comes first in U and X."""

    def __init__(self, model: LinearModel, standard: StandardForm) -> None:
        assert standard.factor
        A, free = reduced(model), standard.free
        whole = standard.factor.inverse_transpose(A.R.T)
        rest = np.linalg.qr(standard.range, mode="complete").Q[:, free:]  # of the data's space
        size, whole = norm(whole.ravel("K")), whole @ rest
        V, sigma, Ut = tall_svd(whole)
        # What the projection cancels leaves its rounding error behind.
        rank = significant(sigma, max(V.shape), size).sum()
        self._standard, self._V = standard, V[:, :rank]
        self._seed = model.rng("variances").integers(2**63)
        U = np.hstack([standard.range, rest @ Ut[:rank].T])
        X = np.hstack([standard.fit, standard.lift(self._V)])
        c, s = np.append(np.ones(free), sigma[:rank]), np.repeat([0.0, 1.0], [free, rank])
        super().__init__(A, model.shape[0], U, c, s, X)
        self.metric, self.ambiguous = X[measured(model)], standard.ambiguous
        self.bottom = 1e8 * (norm(A.R.ravel("K")) / model.L_norm) ** 2

    def _beyond(self, Y: Matrix) -> Matrix:
        return self._standard.lift(Y - self._V @ (self._V.T @ Y))

    def unseen(self, G: Matrix) -> Matrix:
        return self._beyond(self._standard.lower(G))

    def unseen_diagonal(self) -> Vector:
        return self._unseen_diagonal

    @cached_property
    def _unseen_diagonal(self) -> Vector:
        size, rng = len(self._V), np.random.default_rng(self._seed)
        if size * len(self.X) > _EXACT_ENTRIES:
            signs = (rng.choice([-1.0, 1.0], (size, 1)) for _ in range(_SAMPLES))
            return np.asarray(sum(self._beyond(z)[:, 0] ** 2 for z in signs)) / _SAMPLES
        units = (np.eye(size, _WIDTH, -first) for first in range(0, size, _WIDTH))
        return np.asarray(sum(np.sum(self._beyond(E) ** 2, axis=1) for E in units))


@kept
def in_data_space(model: LinearModel) -> DataSpaceForm | None:
    assert model.L
    standard = None
    if sp.issparse(model.L.matrix) and narrow_penalty(model) is None:
        factor = factorise_sparse(model.L.matrix, model.rng("factor"))
        standard = StandardForm(model, factor) if factor else None
    standard = standard or standard_form(model)
    return DataSpaceForm(model, standard) if standard else None


class DataSpaceSystem(DiagonalSystem):
    name = "data_space"

    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        if (form := in_data_space(model)) is None:
            raise Unsuitable
        self.form = form
