"""Our time over a peer's, at equal accuracy. Needs the `bench` extra and a quiet machine.

Usage: python benchmarks/speed.py [section ...], with sections from SECTIONS. Set LSTRS_NUMBA to 0
or 1 for the plain or the compiled kernels. TREK needs OMP_CANCELLATION and OMP_PROC_BIND at TRUE.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import galahad.l2rt
import galahad.lsrt
import galahad.lstr
import numpy as np
import peers
import pylops
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import nnls
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay
from timing import ratios

import lstrs
import regtools


def compare(
    label: str,
    ours: Callable[[], lstrs.Result],
    theirs: Callable[[], np.ndarray],
    reference: np.ndarray,
    bare: Callable[[], object] | None = None,
    their_x: np.ndarray | None = None,
) -> None:
    """`bare` is one product as a user would write it; `their_x` stands in for a spoilt x."""
    result, x = ours(), theirs() if their_x is None else their_x
    errors = [norm(v - reference) / norm(reference) for v in (result.x, x)]
    if not result.success or max(errors) > 1e-3:
        raise SystemExit(f"{label}: {result.status}, errors {errors}")

    def products() -> None:
        for _ in range(result.products):
            bare()

    time, ratio, *rest = ratios(
        ours, theirs, *[products] * (bare is not None), runs=3 if len(x) >= 10**6 else 5
    )
    overhead = f"{rest[0]:.2f}" if rest else "-"
    print(f"{label:52}{1e3 * time:9.1f}{ratio:7.2f}{overhead:>7}{errors[0]:9.0e}{errors[1]:9.0e}")


def mesh(n: int) -> tuple[Any, np.ndarray, float]:
    """An indefinite problem on a triangulation of random points, which are numbered in bands."""
    rng = np.random.default_rng(0)
    x, y = rng.random((2, n))
    order = np.argsort(np.floor(y * n**0.5) + x)
    starts, neighbours = Delaunay(np.column_stack([x, y])[order]).vertex_neighbor_vertices
    edges = sp.triu(sp.csr_array((rng.uniform(0.2, 0.4, len(neighbours)), neighbours, starts)))
    return sp.csr_array(laplacian(edges + edges.T) - 5 * sp.eye_array(n)), rng.random(n), 3 * n**0.5


def beside_gltr(name: str, H: Any, g: np.ndarray, radius: float, *rows: str) -> None:
    peer, bare = partial(peers.galahad_gltr, H.dot, g, radius), partial(H.dot, g)
    best, name = lstrs.gltr(H, g, radius, certify=False, rtol=1e-11).x, f"{name}, n = {len(g)}"
    for row in rows:
        if row == "solve":
            ours, label = partial(lstrs.solve, H, g, radius), f"solve / GLTR default, {name}"
            compare(label, ours, partial(peer, 0), best, bare, their_x=peer(80))
        else:
            ours = partial(lstrs.gltr, H if row == "matrix" else H.dot, g, radius, certify=False)
            compare(f"gltr / GLTR stored, {name}, {row}", ours, partial(peer, 80), best, bare)


def quadratic() -> None:
    beside_gltr("stencil", *regtools.laplacian(32), "matrix")
    beside_gltr("stencil", *regtools.laplacian(316), "solve", "matrix")
    beside_gltr("mesh", *mesh(100_000), "solve", "matrix", "function")


def small() -> None:
    """Many small problems, one by one and at once. The time is that of a thousand."""
    rng = np.random.default_rng(0)

    def each(solver: Callable[..., Any], H: np.ndarray, g: np.ndarray) -> list[Any]:
        return [solver(*problem, 1.0) for problem in zip(H, g, strict=True)]

    for n, k in (3, 10_000), (10, 5000), (50, 500):
        B, g = rng.standard_normal((k, n, n)), rng.standard_normal((k, n))
        H = B + B.mT
        ours, peer = (
            partial(each, f, H[:200], g[:200]) for f in (lstrs.solve, peers.eigh_and_newton)
        )
        batch = partial(lstrs.solve_batch, H, g, 1.0)
        for x in [result.x for result in ours()], batch().x[:200]:
            if not np.allclose(x, peer(), atol=1e-6):
                raise SystemExit(f"the answers differ at n = {n}")
        for label, count, (time, ratio) in [
            ("solve / eigh and Newton", 200, ratios(ours, peer)),
            ("solve_batch / a stacked eigh", k, ratios(batch, partial(np.linalg.eigh, H))),
        ]:
            print(f"{f'{label}, n = {n}':52}{1e6 * time / count:9.1f}{ratio:7.2f}")


def diagonals() -> None:
    """What the product by diagonals gains, which rests on a private kernel of SciPy's."""

    def by_rows(job: Callable[[], object]) -> None:
        with mock.patch("lstrs._core.operators.products.by_diagonals", lambda matrix: None):
            job()

    for side in (24, 32, 100):
        H, g, radius = regtools.laplacian(side)
        H = sp.csr_array(H + sp.diags_array(np.linspace(0, 0.1, len(g))))  # so not a stencil

        def job(problem: tuple = (H, g, radius)) -> None:
            for _ in range(20):
                lstrs.gltr(*problem, certify=False)

        time, ratio = ratios(partial(by_rows, job), job)
        print(f"{f'gltr by rows / by diagonals, n = {len(g)}':52}{50 * time:9.1f}{ratio:7.2f}")


def large() -> None:
    beside_gltr("stencil", *regtools.laplacian(1000), "matrix")
    beside_gltr("mesh", *mesh(1_000_000), "matrix", "function")


def factorising() -> None:
    D = lstrs.difference_matrix((300, 300))
    H = sp.csr_array(D.T @ D + 1e-4 * sp.eye_array(D.shape[1]))
    g = np.random.default_rng(0).standard_normal(H.shape[0])
    best = spsolve(sp.csc_array(H + 1e-4 * sp.eye_array(len(g))), -g)
    ours, peer = (partial(f, H, g, norm(best)) for f in (lstrs.solve, peers.galahad_trek))
    compare("solve / TREK, ill-conditioned, n = 90000", ours, peer, best)


def regularising() -> None:
    A, b, _ = regtools.phillips(200)
    b, L = regtools.add_noise(b, 0.01), lstrs.difference_matrix(200, 2).toarray()

    def peer() -> np.ndarray:
        return nnls(np.vstack([A, L]), np.append(b, np.zeros(len(L))))[0]

    ours = partial(lstrs.tikhonov, A, b, L=L, multiplier=1, nonnegative=True)
    compare("tikhonov / nnls, n = 200", ours, peer, peer())
    t = np.arange(20_000.0)
    y = np.sin(t / 10) + t / 5000 + 0.3 * np.random.default_rng(0).standard_normal(len(t))
    ours = partial(lstrs.tikhonov, sp.eye_array(len(t)), y, L=lstrs.difference_matrix(len(t), 2))
    time, ratio = ratios(ours, partial(make_smoothing_spline, t, y), runs=1)
    print(f"{'tikhonov / make_smoothing_spline, n = 20000':52}{1e3 * time:9.1f}{ratio:7.2f}")


def least_squares() -> None:
    for name, size, noise in [("heat", 1000, 1e-3), ("blur", 256, 1e-2)]:
        A, b, x = getattr(regtools, name)(size)
        b, radius = regtools.add_noise(b, noise), 0.99 * norm(x)
        best = lstrs.lstr(A, b, radius, rtol=1e-13)
        sigma = best.multiplier / radius  # gives the other two problems the same solution
        for solver, scalar, scalars in [
            ("lstr", radius, [radius]),
            ("lsrt", sigma, [3.0, sigma]),
            ("l2rt", sigma / best.misfit, [3.0, sigma / best.misfit, 0.0]),
        ]:
            ours = partial(getattr(lstrs, solver), A, b, scalar)
            peer = partial(peers.galahad_least_squares, getattr(galahad, solver), A, b, *scalars)
            label = f"{solver} / {solver.upper()} stored, {name}({size})"
            compare(label, ours, peer, best.x, partial(A.dot, x))
        ours = partial(lstrs.lsrt, A, b, best.multiplier, p=2)
        peer = partial(damped_lsqr, pylops.MatrixMult(A), b, best.multiplier**0.5)
        compare(f"lsrt(p=2) / PyLops lsqr, {name}({size})", ours, peer, best.x)
        A = unstructured(A)
        ours = partial(lstrs.lstr, A, b, radius)
        peer = partial(peers.galahad_least_squares, galahad.lstr, A, b, radius)
        compare(f"  lstr, {name} without its structure", ours, peer, best.x, partial(A.dot, x))


def threads() -> None:
    H, g, radius = mesh(1_000_000)
    order = np.random.default_rng(0).permutation(len(g))
    A, b, x = regtools.blur(256)
    for name, job in {
        "gltr, mesh": partial(lstrs.gltr, H, g, radius, certify=False),
        "gltr, shuffled mesh": partial(
            lstrs.gltr, H[order][:, order].sorted_indices(), g[order], radius, certify=False
        ),
        "lstr, blur without its structure": partial(
            lstrs.lstr, unstructured(A), regtools.add_noise(b, 0.01), 0.99 * norm(x)
        ),
    }.items():
        time, ratio = ratios(partial(job, workers=2), job)
        print(f"{f'2 workers / 1, {name}':52}{1e3 * time:9.1f}{ratio:7.2f}")


def unstructured(A: Any) -> Any:
    """Almost A, but neither a stencil nor Toeplitz."""
    return sp.diags_array(np.linspace(1, 1 + 1e-9, A.shape[0])) @ A


def damped_lsqr(A: Any, b: np.ndarray, damp: float) -> np.ndarray:
    return pylops.optimization.basic.lsqr(A, b, damp=damp, atol=1e-9, btol=1e-9, niter=1000)[0]


def direct() -> None:
    for side in (10, 32):
        H, g, radius = problem = regtools.laplacian(side)
        H = H.toarray()
        ours, lower = partial(lstrs.more_sorensen, H, g, radius), H[np.tril_indices(len(g))]
        for label, peer in [
            ("TRS", partial(peers.galahad_trs, lower, g, radius)),
            ("trust-exact", partial(peers.scipy_trust_exact, H, g, radius)),
        ]:
            compare(f"more_sorensen / {label}, dense n = {len(g)}", ours, peer, problem.x)


def eigensolvers() -> None:
    def run(eigensolver: str, problems: list[regtools.QuadraticProblem]) -> None:
        for problem in problems:
            result = lstrs.lstrs(*problem, eigensolver=eigensolver, rtol=1e-5)
            if not result.certified or result.objective > (1 - 1e-6) * problem.objective:
                raise SystemExit(f"{eigensolver} missed the optimum")

    families = {
        f"{make.__name__} {case}": [make(hard=case == "hard", seed=seed) for seed in range(10)]
        for make in (regtools.laplacian, regtools.udut)
        for case in ("easy", "hard")
    }
    families["all four"] = [problem for family in families.values() for problem in family]
    for name, problems in families.items():
        time, ratio = ratios(*(partial(run, e, problems) for e in ("subspace", "arpack")), runs=5)
        label = f"lstrs / lstrs with arpack, {name}"
        print(f"{label:52}{1e3 * time / len(problems):9.1f}{ratio:7.2f}")


def crossover() -> None:
    """What "auto" rests on."""
    for n in (25, 50, 100, 200, 400, 800):
        problems = [regtools.hard_case(n, overlap=overlap) for overlap in (0.1, 0.0)]

        def run(method: str, problems: list = problems) -> None:
            for problem in problems:
                lstrs.solve(*problem, method=method)

        time, ratio = ratios(partial(run, "more_sorensen"), partial(run, "gltr"), pause=0.02)
        print(f"{f'more_sorensen / gltr, dense n = {n}':52}{500 * time:9.1f}{ratio:7.2f}")


SECTIONS = {
    f.__name__: f
    for f in (
        quadratic,
        small,
        diagonals,
        large,
        factorising,
        least_squares,
        threads,
        regularising,
        direct,
        eigensolvers,
        crossover,
    )
}

if __name__ == "__main__":
    print(f"{'ours / peer':52}{'ms':>9}{'ratio':>7}{'/bare':>7}{'error':>9}{'theirs':>9}")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
