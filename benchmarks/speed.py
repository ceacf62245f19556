"""Our time over a peer's, at equal accuracy. Needs the `bench` extra and a quiet machine.

Usage: python benchmarks/speed.py [section ...], with sections from SECTIONS.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import galahad.l2rt
import galahad.lsrt
import galahad.lstr
import numpy as np
import peers
import pylops
import scipy.sparse as sp
from numpy.linalg import norm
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

    time, ratio, *rest = ratios(ours, theirs, *[products] * (bare is not None))
    overhead = f"{rest[0]:.2f}" if rest else "-"
    print(f"{label:52}{1e3 * time:9.1f}{ratio:7.2f}{overhead:>7}{errors[0]:9.0e}{errors[1]:9.0e}")


def quadratic() -> None:
    for side in (32, 316, 1000):
        H, g, radius = problem = regtools.laplacian(side)
        peer, bare = partial(peers.galahad_gltr, H.dot, g, radius), partial(H.dot, g)
        ours = partial(lstrs.gltr, H, g, radius, certify=False)
        compare(f"gltr / GLTR stored, n = {len(g)}", ours, partial(peer, 80), problem.x, bare)
        if side == 316:
            label, ours = f"solve / GLTR default, n = {len(g)}", partial(lstrs.solve, *problem)
            compare(label, ours, partial(peer, 0), problem.x, bare, their_x=peer(80))
        if side > 32:
            ours = partial(lstrs.gltr, H.dot, g, radius, certify=False)
            compare("  gltr, H as a function", ours, partial(peer, 80), problem.x, bare)
        if side == 1000:
            without_structure(H, g, radius)
    H, g, radius = problem = regtools.laplacian(50)
    H = H.toarray()
    peer = partial(peers.galahad_gltr, H.dot, g, radius, 80)
    for label, given in [("dense matrix", H), ("dense NumPy function", H.dot)]:
        ours = partial(lstrs.gltr, given, g, radius, certify=False)
        compare(f"gltr / GLTR stored, {label}, n = 2500", ours, peer, problem.x, partial(H.dot, g))


def without_structure(H: Any, g: np.ndarray, radius: float) -> None:
    """The Laplacian with a varying diagonal, and that with its unknowns shuffled in pairs."""
    rng, n = np.random.default_rng(0), len(g)
    banded = sp.csr_array(H + sp.diags_array(0.01 * rng.random(n)))
    order = rng.permuted(np.arange(n).reshape(-1, 2), axis=1).ravel()
    general = banded[order][:, order].sorted_indices()
    for label, A, workers in [
        ("banded, no stencil", banded, 1),
        ("no structure", general, 1),
        ("no structure, workers=2", general, 2),
    ]:
        ours = partial(lstrs.gltr, A, g, radius, certify=False, workers=workers)
        peer, best = partial(peers.galahad_gltr, A.dot, g, radius, 80), ours(rtol=1e-11).x
        compare(f"  gltr, {label}", ours, peer, best, partial(A.dot, g))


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
        A = sp.diags_array(np.linspace(1, 1 + 1e-9, len(b))) @ A  # hides the structure
        ours = partial(lstrs.lstr, A, b, radius)
        peer = partial(peers.galahad_least_squares, galahad.lstr, A, b, radius)
        compare(f"  lstr, {name} without its structure", ours, peer, best.x, partial(A.dot, x))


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


SECTIONS = {f.__name__: f for f in (quadratic, least_squares, direct, eigensolvers, crossover)}

if __name__ == "__main__":
    print(f"{'ours / peer':52}{'ms':>9}{'ratio':>7}{'/bare':>7}{'error':>9}{'theirs':>9}")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
