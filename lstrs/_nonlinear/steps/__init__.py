"""Gauss-Newton steps, one method to a module, and the choice among them."""

import math
from dataclasses import dataclass

from ..jacobian import Jacobian
from ..settings import LuksanSettings
from .cgtr import cgtr
from .cltr import cltr
from .lctr import lctr
from .lstr import lstr
from .mdtr import mdtr
from .model import Model, Stepper
from .ostr import is_narrow, ostr

__all__ = ["METHODS", "Method", "Model", "Stepper", "choose"]

METHODS = ("auto", "ostr", "mdtr", "cgtr", "lctr", "cltr", "lstr")


@dataclass(frozen=True)
class Method:
    """A step method with its options; calling it on a model gives the stepper."""

    name: str
    krylov_steps: int | None
    modified: bool
    settings: LuksanSettings | None

    @property
    def direct(self) -> bool:
        """Whether its accuracy is independent of the forcing term."""
        return self.name in ("ostr", "mdtr")

    def __call__(self, model: Model) -> Stepper:
        paper, A = self.settings, model.A
        steps = min(self.krylov_steps or (3 if self.name == "mdtr" else 5), A.shape[1])
        match self.name:
            case "ostr":
                if not A.dense and (not A.explicit or _is_small(A)):
                    array = A.operator().dense('method="ostr"', 'use method="lctr"', copies=4)
                    model = model._replace(A=Jacobian(array))
                return ostr(model)
            case "mdtr":
                return mdtr(model, steps, self.modified, paper.min_pivot if paper else None)
            case "lctr":
                return lctr(model, steps, paper.max_shift if paper else math.inf)
            case "cltr":
                return cltr(model, steps)
            case "cgtr":
                return cgtr(model)
        return lstr(model)


def choose(J: Jacobian) -> str:
    """The optimal step wherever a factorisation is cheap, and otherwise the best Krylov one."""
    banded = J.explicit and not J.dense and J.shape[0] >= J.shape[1] and is_narrow(J.value)
    return "ostr" if J.dense or banded or _is_small(J) else "lctr"


def _is_small(J: Jacobian) -> bool:
    m, n = J.shape
    return n <= 50 and m * n <= 1_000_000
