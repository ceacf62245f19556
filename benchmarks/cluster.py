"""What one product costs on a local Dask cluster of two workers, beside the same in NumPy."""

import dask.array as da
import numpy as np
from dask.distributed import Client, LocalCluster, wait
from timing import seconds

import lstrs

STEPS = 20


def per_product(A: object, b: np.ndarray) -> float:
    results = []
    time = seconds(lambda: results.append(lstrs.lstr(A, b, 1e3, rtol=0, max_iterations=STEPS)))
    return 1e3 * time / results[0].products


def main() -> None:
    print("| matrix | chunks | ms on the cluster | ms in NumPy |\n|---|---|---|---|")
    layout = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**layout) as cluster, Client(cluster):
        for m, n, chunks in (2000, 200, 2), (2000, 200, 16), (40_000, 2000, 2), (40_000, 2000, 16):
            A = da.random.default_rng(0).random((m, n), chunks=(m // chunks, n)).persist()
            wait(A)
            rng = np.random.default_rng(0)
            b = rng.standard_normal(m)
            times = per_product(A, b), per_product(rng.random((m, n)), b)
            print(f"| {m} × {n} | {chunks} | {times[0]:.0f} | {times[1]:.2g} |")


if __name__ == "__main__":
    main()
