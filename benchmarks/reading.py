"""Reading a large CSV file: time and peak memory over those of numpy.loadtxt."""

import argparse
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

COLUMNS = 20
# Each reading has a process of its own, whose growth in resident memory is the peak.
PROGRAM = """
import resource, sys, time
import numpy as np
from lstrs._cli.files.read import read_matrix
def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
path, before, start = sys.argv[1], peak(), time.perf_counter()
table = {}
print(time.perf_counter() - start, peak() - before, table.sum())
"""


def measure(reading: str, path: Path) -> list[float]:
    """Seconds, peak memory and the sum of the entries."""
    command = [sys.executable, "-c", PROGRAM.format(reading), str(path)]
    return list(map(float, subprocess.check_output(command).split()))


def write(path: Path, piece: str, megabytes: float) -> Path:
    with path.open("w") as file:
        file.writelines(piece for _ in range(max(1, round(1e6 * megabytes / len(piece)))))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=100)
    size = parser.parse_args().megabytes
    piece = io.StringIO()
    np.savetxt(piece, np.random.default_rng(0).standard_normal((2000, COLUMNS)), "%.10g", ",")
    text, ours = piece.getvalue(), "read_matrix(path, 'A')"
    with tempfile.TemporaryDirectory() as folder:
        points = write(Path(folder, "points.csv"), text, size)
        commas = write(Path(folder, "commas.csv"), text.replace(",", ";").replace(".", ","), size)
        jobs = ("np.loadtxt(path, delimiter=',')", points), (ours, points), (ours, commas)
        rounds = np.array([[measure(*job) for job in jobs] for _ in range(3)])
    np.testing.assert_allclose(rounds[..., 2], rounds[0, 0, 2], rtol=1e-9)
    shares = np.median(rounds[:, 1:, :2] / rounds[:, :1, :2], axis=0)
    print(f"| {size:g} MB | time | limit | memory | limit |\n|---|---|---|---|---|")
    for name, limit, (time, memory) in zip(("points", "commas"), (1.5, 3), shares, strict=True):
        print(f"| decimal {name} | {time:.2f} | {limit} | {memory:.2f} | 2 |")


if __name__ == "__main__":
    main()
