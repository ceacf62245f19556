"""How often a band of two errors about x holds the truth, with the multiplier left to the rule."""

import warnings
from collections.abc import Iterator

import numpy as np
from parameter_choice import HANSEN, Draw, derivative, family, regression, seasons, shells

import lstrs
import regtools

DRAWS = 30


def hansen(name: str) -> Iterator[Draw]:
    A, b, x = getattr(regtools, name)(128)
    return (Draw(A, regtools.add_noise(b, 0.01, seed=seed), x) for seed in range(DRAWS))


def main() -> None:
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    families = {name: hansen(name) for name in HANSEN}
    for make in seasons, derivative, shells, regression:
        families[make.__name__] = family(make, DRAWS)
    print("| problem | standard errors | noise errors |\n|---|---|---|")
    for name, draws in families.items():
        shares = []
        for draw in draws:
            found = lstrs.tikhonov(draw.A, draw.b, uncertainty=True, **draw.options())
            errors = np.array([found.standard_errors, found.noise_errors])
            shares.append(np.mean(abs(found.x - draw.x) <= 2 * errors, axis=1))
        print("| {} | {:.0%} | {:.0%} |".format(name, *np.mean(shares, axis=0)))


if __name__ == "__main__":
    main()
