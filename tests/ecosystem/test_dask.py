"""A Dask array as A or H, on two worker processes."""

import numpy as np
import pytest

import lstrs

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

RNG = np.random.default_rng(0)
N = 1200


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def bytes_sent(client):
    """By all workers, to each other and to the client."""
    return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


def spread(client, matrix):
    """The matrix as a Dask array with half of its rows on each worker."""
    blocks = []
    for rows, worker in zip(np.split(matrix, 2), client.nthreads(), strict=True):
        future = client.scatter(rows, workers=[worker])
        blocks.append(da.from_delayed(future, rows.shape, float))
    return da.concatenate(blocks)


@pytest.mark.parametrize("name", ["lstr", "l2rt", "solve", "lstrs", "tikhonov"])
def test_products_run_on_the_cluster_and_the_matrix_stays_there(client, name):
    noise = RNG.standard_normal((N, N))
    matrix, b = np.eye(N) + 1e-4 * (noise + noise.T), RNG.standard_normal(N)
    remote, solver = spread(client, matrix), getattr(lstrs, name)
    options = {"rtol": 1e-5, "sigma" if name == "l2rt" else "radius": 1.0}
    before = bytes_sent(client)
    result = solver(remote, b, **options)
    assert result.products * b.nbytes <= bytes_sent(client) - before < matrix.nbytes / 4
    assert result.success
    np.testing.assert_allclose(result.x, solver(matrix, b, **options).x, atol=1e-4)


def test_array_of_unknown_shape_is_refused(client):
    A = da.ones((6, 2), chunks=3)
    with pytest.raises(ValueError, match="known shape"):
        lstrs.lstr(A[A[:, 0] > 0], np.ones(6), 1)
