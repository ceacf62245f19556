"""Figures of results. Each function takes an optional Axes, returns it, and never calls show()."""

from ._fit import fit
from ._images import images
from ._iterations import convergence, secular
from ._parameter import l_curve, picard, rule_curve
from ._solutions import solution

__all__ = ["convergence", "fit", "images", "l_curve", "picard", "rule_curve", "secular", "solution"]
