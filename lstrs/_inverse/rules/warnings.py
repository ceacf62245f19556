"""Reasons to distrust the amount of regularisation, found for all columns at once."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.blas import Mask, Vector
from ..systems.path import Samples, SolutionPath
from .automatic import prediction_error
from .optima import AMPLIFICATION, SPARE, Optimum, corner_above, is_amplified
from .residuals import Cycle
from .rivals import Rival

_EXPLAINED = 0.9  # a misfit, relative to the variation of the data, that shows a trend
_AT_STAKE = 0.2  # the share of the data in the misfit, from which it matters if that is noise
_FEW = 5  # spare data, which show the noise level only to within a factor of two
_SAFER = 1.5  # a fall in ‖Lx‖ that is worth a warning
_DRIFT, _CHANCE = 0.2, 3.5  # a correlation of residuals that matters; in standard deviations
_CLOSE_FITS = "auto", "reml", "gcv"  # the other rules often leave a bias in the residual
_ADVICE = "Give noise_norm if you know it"
_IF_DRIFTING = "If the noise drifts, try noise='correlated'; or give noise_norm"
_SUSPECTS = {"radius": "the radius looks too large", "noise_norm": "noise_norm looks understated"}

_TEXTS = {
    "interior": "the radius is so large that nothing is regularised: the least-squares solution "
    "has norm {norm:.6g}",
    "prior": "noise_norm is so large that the data add nothing to the prior",
    "coloured": "the noise does not look white, so the multiplier is one at which x changes "
    "little. {if_drifting}",
    "no corner": "the L-curve has no corner; give noise_norm or use another rule",
    "upper": "the optimum of {kind} is at the upper end of the range of multipliers; the data may "
    "be all noise. {advice}",
    "lower": "the optimum of {kind} is at the lower end of the range of multipliers; the data may "
    "need no regularisation. {advice}",
    "fits little": "{kind} takes most of the data for noise, as it may when A is well conditioned "
    "and has no spare rows. {advice}",
    "fits all": "{kind} fits nearly all the data, and what is left may be signal rather than "
    "noise, so x may be too smooth. {advice}",
    "undecided": "the data cannot show how much of them is noise, as A can fit them all and has "
    "no spare rows, so x may be too smooth. {advice}",
    "amplified": "{suspect}: x may be mostly amplified noise. Its norm is {norm:.4g}, where a "
    "misfit of {misfit:.4g} needs only {safer:.4g}",
    "rival": "the rule has a second optimum, at the multiplier {rival.multiplier:.3g}, where x "
    "differs by {rival.change:.0%}. Look at both, or give noise_norm",
    "cycle": "the residual keeps a clear signal, with a period of {cycle.period:.3g} data and "
    "{cycle.share:.0%} of its power, so x may be too smooth or the model incomplete. Try a "
    "smaller multiplier, or give noise_norm",
    "drift": "neighbouring residuals are alike (their correlation is {correlation:.2f}), so x may "
    "be too smooth, the model incomplete, or the noise not white. {if_drifting}",
    "counts": "the residual grows with the fit, as for counts. Try noise='poisson', or weights",
    "spikes": "the residual has spikes ({count:.0f} in all), which may have spoilt x. Try "
    "noise='outliers'",
    "faint": "some weights are so small that {kind} mistakes their data for a good fit; give "
    "those a weight of zero",
    "ambiguous": "A and L share a null vector, or a baseline can take the place of one of L, so x "
    "may be only one of many solutions",
    "method": "method={method!r} could not serve these bounds, so the other method did",
}


@dataclass(frozen=True)
class Findings:
    """With an entry for each multiplier. `kind` is that of the goal."""

    kind: str
    path: SolutionPath | None
    samples: Samples | None
    optimum: Optimum | None
    solved: Mask
    multiplier: Vector
    misfit: Vector
    x_norm: Vector
    variation: Callable[[], Vector]  # the norm of the data less their mean
    correlation: Vector
    spikes: Vector
    like_counts: Mask
    white: bool  # whether that is the model of the noise
    cycles: dict[int, Cycle]
    rivals: dict[int, Rival]
    ambiguous: bool
    underdetermined: bool  # whether there are fewer data than unknowns
    faint_weights: bool
    overruled: str | None  # the method that was asked for, if another ran


def doubts(found: Findings) -> dict[int, list[str]]:
    """For each column that has some."""
    texts, kind, quiet = defaultdict(list), found.kind, found.solved.copy()

    def note(name: str, columns: Any, **figures: Any) -> None:
        if not np.any(columns):
            return
        shared = {"kind": kind, "advice": _ADVICE, "method": found.overruled}
        shared["if_drifting"] = _IF_DRIFTING if found.white else "Look at the residual"
        shared["suspect"] = _SUSPECTS.get(kind, f"the multiplier that {kind} chose looks too small")
        for j in np.flatnonzero(np.broadcast_to(columns, len(quiet))).tolist():
            own = {key: values[j] for key, values in figures.items()}
            texts[j].append(_TEXTS[name].format(norm=found.x_norm[j], **shared, **own))

    with np.errstate(all="ignore"):
        coloured = np.zeros(len(quiet), bool)
        for name, columns in _about_the_choice(found):  # only the first that applies
            note(name, quiet & columns)
            coloured |= quiet & columns & (name == "coloured")
            quiet &= np.logical_not(columns)
        if kind not in ("multiplier", "auto") and found.samples and found.path:
            noisy, misfit, safer = _amplified_noise(found, found.path, found.samples)
            note("amplified", noisy, misfit=misfit, safer=safer)
    cyclic = found.solved & _among(found.cycles, len(quiet))
    note("rival", _among(found.rivals, len(quiet)), rival=found.rivals)
    note("cycle", cyclic, cycle=found.cycles)
    if kind in _CLOSE_FITS and found.path:
        drifts = found.correlation > max(_DRIFT, _CHANCE / math.sqrt(found.path.rows))
        note("drift", found.solved & drifts & ~coloured & ~cyclic, correlation=found.correlation)
        note("counts", found.solved & found.like_counts)
        note("spikes", found.solved & (found.spikes > 0), count=found.spikes)
    note("faint", found.faint_weights)
    note("ambiguous", found.ambiguous)
    note("method", found.overruled is not None)
    return texts


def _among(columns: dict[int, Any], count: int) -> Mask:
    marked = np.zeros(count, bool)
    marked[list(columns)] = True
    return marked


def _about_the_choice(found: Findings) -> Iterator[tuple[str, Any]]:
    kind, mu, optimum, path = found.kind, found.multiplier, found.optimum, found.path
    if kind == "radius":
        yield "interior", mu == 0
    if kind == "noise_norm":
        yield "prior", mu == math.inf
    if optimum is None or path is None:
        return
    samples = optimum.samples
    if kind == "l_curve":
        yield "no corner", ~(optimum.inside & (optimum.value < 0))
    upper = ~optimum.inside & (mu > samples.multipliers[-3:].max())
    trend: Any = np.False_  # the null space of L alone explains the data
    if kind in ("auto", "reml") and path.general and upper.any():
        trend = found.misfit < _EXPLAINED * found.variation()
    yield "upper", upper & ~trend
    yield "coloured", optimum.coloured
    yield "lower", ~optimum.inside & ~upper
    most, least = samples.misfit[0], samples.misfit[-1]
    if not path.general:
        yield "fits little", (found.misfit > 0.7 * most) & (least < 0.1 * found.misfit)
    if kind not in (*_CLOSE_FITS, "robust_gcv"):
        return
    # With fewer data than unknowns, the error is mostly in what no datum sees, whatever μ is.
    spare, determined = samples.at(samples.spare, mu), not found.underdetermined
    yield "fits all", (spare < SPARE / 2 * path.data) & (determined or kind != "auto")
    matters = (found.misfit > _AT_STAKE * most) | ((spare < _FEW) & determined)
    yield "undecided", optimum.undecided & matters


def _amplified_noise(
    found: Findings, path: SolutionPath, samples: Samples
) -> tuple[Mask, Vector, Vector]:
    """Whether a point of much smaller norm explains the data as well; and its misfit and norm.

    In general form the L-curve often has no corner, or one that is far too smooth. Then
    cross-validation is the judge, provided that it costs no products.
    """
    mu, each = found.multiplier, np.arange(len(found.multiplier))
    safer = corner_above(samples, mu)[0]
    noisy = is_amplified(samples, mu, found.misfit, found.x_norm, path.general)
    if path.free_traces and samples.spare is not None:
        scores = prediction_error(path, samples) ** 2
        traces = samples.at(samples.spare, mu), samples.at(samples.squares, mu)
        own = prediction_error(path, Samples(mu, found.misfit, found.x_norm, *traces)) ** 2
        if path.general:
            noisy &= ~(scores[safer, each] > AMPLIFICATION * own)
        smaller = np.where(_SAFER * samples.x_norm < found.x_norm, scores, np.inf)
        better = AMPLIFICATION * smaller.min(axis=0) < own
        safer, noisy = np.where(noisy, safer, smaller.argmin(axis=0)), noisy | better
    noisy &= (found.misfit > 0) & (mu < math.inf)
    return noisy, samples.misfit[safer, each], samples.x_norm[safer, each]
