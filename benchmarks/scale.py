"""Time per product and memory as n grows, the cost of a long run, and the import."""

import compileall
import resource
import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
from timing import seconds

import lstrs
import regtools

IMPORT = """
import time, scipy.fft, scipy.linalg, scipy.optimize, scipy.sparse.linalg
start = time.perf_counter()
import lstrs
print(time.perf_counter() - start)
"""


def measured(job: Callable[[], lstrs.Result]) -> tuple[lstrs.Result, float, float]:
    """The result, seconds per product, and the peak of allocated bytes."""
    tracemalloc.start()
    result = job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, min(seconds(job) for _ in range(2)) / result.products, peak


def sizes() -> None:
    print(
        "method          n  products  time per product and entry / first row"
        "  peak vectors  process so far, GiB"
    )
    for method in ("lstrs", "gltr"):
        first = None
        for side in (100, 316, 1000, 3162):
            H, g, radius = regtools.laplacian(side)
            result, time, peak = measured(partial(lstrs.solve, H.dot, g, radius, method=method))
            first = first or time / len(g)
            # The basis of gltr is mapped memory, which tracemalloc does not see.
            vectors = f"{peak / g.nbytes:.0f}" if method == "lstrs" else "-"
            resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux: KiB
            print(
                f"{method:6}{len(g):11}{result.products:10}{time / len(g) / first:41.2f}"
                f"{vectors:>14}{resident:22.2f}  {result.status}"
            )


def long_runs() -> None:
    d = np.geomspace(1e-8, 1, 5000)
    jobs = {
        "gltr": partial(lstrs.gltr, d.__mul__, d**0.5, 1e5, certify=False),
        "lstr": partial(lstrs.lstr, ((d**0.5).__mul__,) * 2, np.ones(len(d)), 1e5),
    }
    for name, job in jobs.items():
        for vectors in (0, None):
            runs = [partial(job, max_vectors=vectors, max_iterations=k) for k in (500, 2000, 8000)]
            times = [seconds(run) / run().products for run in runs]
            shares = ", ".join(f"{time / times[0]:.2f}" for time in times[1:])
            print(
                f"{name}, max_vectors={vectors}: a product in 2000, 8000 steps over 500: {shares}"
            )


def import_time() -> None:
    for package in (lstrs, regtools):  # as an installer does
        compileall.compile_dir(package.__path__[0], quiet=1)
    runs = [float(subprocess.check_output([sys.executable, "-c", IMPORT])) for _ in range(7)]
    print(f"import lstrs after SciPy: {median(runs):.3f} s")


if __name__ == "__main__":
    import_time()
    long_runs()
    sizes()
