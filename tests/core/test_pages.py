"""Long vectors, whose memory a thread touches ahead of them."""

import multiprocessing
import pickle

import numpy as np
import pytest

from lstrs._core import pages
from lstrs._krylov.basis import Basis

N = 2**19 + 3


def fill(basis, count):
    for j in range(basis.size, count):
        basis.append(np.ones(N), j + 1)
    assert all((basis[j] == j + 1).all() for j in range(count))
    return basis


@pytest.mark.parametrize("price", [0.0, np.inf])
def test_either_kind_of_page_keeps_its_vectors_within_the_limit(monkeypatch, price):
    monkeypatch.setattr(pages, "_DEAR", price)
    basis = fill(Basis(N, 11), 11)
    assert sum(map(len, basis._blocks)) == 11 and basis._pages._ahead is None


def test_where_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(pages.Thread, "start", refuse)
    fill(Basis(N, 9), 9)


def test_a_growing_basis_can_be_pickled():
    fill(pickle.loads(pickle.dumps(fill(Basis(N, 9), 2))), 9)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_growing_basis_survives_a_fork(monkeypatch):
    monkeypatch.setattr(pages, "_DEAR", 0.0)
    basis = fill(Basis(N, 12), 4)

    def grow():
        fill(basis, 12)[0][:] = basis[7][:] = 0

    child = multiprocessing.get_context("fork").Process(target=grow)
    fill(basis, 7)
    child.start()
    fill(basis, 12)
    child.join(60)
    child.kill()
    assert child.exitcode == 0
    fill(basis, 12)
