"""When the Tchebyshev filter pays: its products and time over those of plain "arpack"."""

from functools import partial

from timing import ratios

import lstrs
import regtools


def main() -> None:
    print("| problem | max_vectors | products | time |\n|---|---|---|---|")
    A, b, x = regtools.heat(1000)
    problems = {
        "Laplacian, n = 1024": regtools.laplacian(32),
        "Laplacian, n = 1e5": regtools.laplacian(316),
        "dense heat, n = 1000": (A.T @ A, -A.T @ regtools.add_noise(b, 0.01), (x @ x) ** 0.5),
    }
    for name, problem in problems.items():
        for vectors in (14, 36):
            solve = partial(lstrs.lstrs, *problem, max_vectors=vectors, certify=False)
            filtered, plain = (partial(solve, eigensolver=e) for e in ("tchebyshev", "arpack"))
            share, time = filtered().products / plain().products, ratios(filtered, plain, runs=5)[1]
            print(f"| {name} | {vectors} | {share:.2f} | {time:.2f} |")


if __name__ == "__main__":
    main()
