"""Ratios of times within one run."""

import time
from collections.abc import Callable
from statistics import median

Job = Callable[[], object]


def seconds(job: Job, pause: float = 0.15) -> float:
    time.sleep(pause)  # a BLAS keeps its threads spinning for a while after the last job
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def ratios(ours: Job, *others: Job, runs: int = 7, pause: float = 0.15) -> list[float]:
    """Our median time, then the median of ours over each other job, from interleaved runs."""
    rounds = [[seconds(job, pause) for job in (ours, *others)] for _ in range(runs)]
    shares = [median(row[0] / row[j] for row in rounds) for j in range(1, len(others) + 1)]
    return [median(row[0] for row in rounds), *shares]
