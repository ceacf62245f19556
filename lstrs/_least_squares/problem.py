"""The data of a least-squares problem with its Krylov space, and the check of a solution."""

from typing import NamedTuple

import numpy as np

from .._core.blas import EPS, Vector, axpy, dot, norm
from .._core.monitor import Monitor
from .._krylov.golub_kahan import GolubKahan, Request, Steps
from .._multiplier.bidiagonal import Bidiagonal
from .equations import Equation, PlainMisfit
from .options import Options, run_settings
from .weighting import Weighting


class Measured(NamedTuple):
    """A point with its norms. Unless `confirmed`, they rest on the recurrences alone."""

    x: Vector
    multiplier: float
    x_norm: float
    misfit: float
    kkt: float
    confirmed: bool = True


class Space:
    """What the solves for one A and b share. It works on WAS⁻¹ and Wb."""

    def __init__(self, b: Vector, columns: int, options: Options) -> None:
        norms = options.get("weights"), options.get("scaling"), options.get("scaling_inverse")
        self.weighting = Weighting((len(b), columns), *norms)
        self.b, self.columns = self.weighting.weigh(b), columns
        self.process = GolubKahan(
            self.b,
            columns,
            max_vectors=options.get("max_vectors"),
            rtol=run_settings(options)[0].rtol,
            seed=options.get("seed", 0),
        )
        self.started = not self.process.betas[0]  # b = 0 needs no product
        self.reused = True  # whether another solve may follow
        self._faithful = False  # whether real products have borne out `_predict`

    def start(self) -> Steps[None]:
        """Start the process, and try the adjoint on a random vector, at two products in all.

        Vectors of the space will not do: they cannot show what a faulty transpose leaves out.
        """
        process = self.process
        yield from process.start()
        if not self.started:
            z = process.random.uniform(-1, 1, self.columns)
            Az = yield Request(z, False)
            skew = dot(self.b / process.betas[0], Az) - process.alphas[0] * dot(process.v, z)
            process.skew, process.gain = abs(skew), max(process.gain, norm(Az) / norm(z))
            self.started = True

    def origin(self, multiplier: float, kkt: float) -> Measured:
        return Measured(np.zeros(self.columns), multiplier, 0.0, self.process.betas[0], kkt)

    def rounding(self, x_norm: float) -> float:
        """The error in evaluating Aᵀ(Ax − b), as a share of ‖Aᵀb‖."""
        gain, alpha, beta = self.process.gain, self.process.alphas[0], self.process.betas[0]
        return 64 * EPS * (gain / alpha) * (1 + gain * (x_norm / beta))

    def measure(
        self,
        x: Vector,
        y: Vector,
        estimate: float,
        B: Bidiagonal,
        equation: Equation,
        monitor: Monitor,
    ) -> Steps[Measured]:
        """The misfit and KKT residual of x = Vy, whose multiplier is about `estimate`.

        That takes two products. By linearity they also follow from the products that built the
        space. Once the two ways have agreed to rounding, a later solve on an orthogonal basis
        takes the free one, provided that rounding is far below its tolerance.
        """
        x_norm, scale = norm(x), self.process.betas[0]

        def judge(misfit: float, gradient: Vector, z: Vector) -> Measured:
            """`gradient` is Aᵀ(Ax − b)/‖b‖ and z is x, in the same orthonormal coordinates."""
            mu, alpha = equation.multiplier(estimate, x_norm, misfit), B.alphas[0]
            fits = isinstance(equation, PlainMisfit) and misfit <= max(monitor.rtol, EPS) * scale
            if fits and not equation.least and norm(gradient) <= max(monitor.rtol, noise) * alpha:
                mu = 0.0  # the penalty is exact
            axpy(mu / scale, z, gradient)
            return Measured(x, mu, x_norm, misfit, float(norm(gradient) / alpha))

        noise = self.rounding(x_norm)
        if not self.reused and monitor.remaining >= 2:
            return judge(*(yield from self._evaluate(x, x_norm)), x)
        predicted = judge(*self._predict(y, B), np.append(y, 0.0))
        orthogonal = len(y) <= self.process.orthogonal_steps
        if self._faithful and orthogonal and 10 * noise <= monitor.rtol:
            return predicted
        if monitor.remaining < 2:
            return predicted._replace(confirmed=False)
        found = judge(*(yield from self._evaluate(x, x_norm)), x)
        self._faithful = (
            abs(found.kkt - predicted.kkt) <= noise
            and abs(found.misfit - predicted.misfit) <= noise * scale
        )
        return found

    def _predict(self, y: Vector, B: Bidiagonal) -> tuple[float, Vector]:
        r = B.residual(y) / B.b_norm
        return norm(r) * B.b_norm, B.gradient(r) + self.process.swept(r)

    def _evaluate(self, x: Vector, x_norm: float) -> Steps[tuple[float, Vector]]:
        """‖Ax − b‖ and the gradient. The same two products put the adjoint to the test."""
        scale = self.process.betas[0]
        Ax = yield Request(x, False)
        r = Ax - self.b
        misfit = norm(r)
        if not misfit:
            return 0.0, np.zeros(self.columns)
        r /= misfit
        gradient = yield Request(r, True)
        if x_norm * min(self.process.gain, 1.0) > 1e-290:  # clear of underflow
            self.process.skew = max(self.process.skew, abs(dot(r, Ax) - dot(gradient, x)) / x_norm)
        gradient *= misfit / scale
        return misfit, gradient
