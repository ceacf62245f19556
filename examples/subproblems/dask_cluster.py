"""
A matrix on a cluster
=====================

Least squares with a matrix that lives on a Dask cluster. Only vectors travel.

Two local workers stand in for the cluster; for a real one, give `Client` its scheduler's address.

**How to judge it.** The data are simulated. The widest radius should recover the truth, and the
smaller ones should cost few further products, as the path keeps its basis.
"""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from distributed import Client, LocalCluster, wait

import lstrs
import lstrs.plot


def main() -> None:
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # a free port for its health page
    )
    with cluster, Client(cluster):
        # One block of rows for each worker. Without persist, every product would rebuild them.
        A = da.random.default_rng(0).standard_normal((20_000, 100), chunks=(10_000, -1)).persist()
        wait(A)
        truth = np.sin(np.linspace(0, 3, 100))
        b = (A @ truth).compute() + np.random.default_rng(1).standard_normal(20_000)

        path = lstrs.LeastSquaresPath(A, b, rtol=1e-6)
        results = {f"radius {radius}": path.lstr(radius) for radius in (10, 6, 4)}

    for name, result in results.items():
        print(f"{name}: {result.status}, {result.products} products")
    lstrs.plot.solution(results, truth)
    plt.show()


if __name__ == "__main__":
    main()
