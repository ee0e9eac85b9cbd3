"""N(t), the integral of n1."""

import numpy as np

from symfpt.errors import SymfptError
from symfpt.methods.approximations.panels import WEIGHTS, Index, fit, nodes_of
from symfpt.problem.rate_model import RateModel
from symfpt.support.arrays import Array

RTOL = 1e-9
# Inputs given as numbers have ripples. Quadrature stops at this share of their error.
INPUT_SHARE = 0.01
CHUNK = 20_000
# A panel may also be off by RTOL times this share of the whole count.
LEAST_SHARE = 1e-3
# In a very narrow spike, the rounding of the times sets a floor on the error and on the width.
TIME_ROUNDING, NARROWEST = 1e-14, 1e-13
LARGEST_ERROR = 1e-3
# Counts and rates below this are taken as 0, since products of them underflow.
UNDERFLOW = 1e-280


class MeanCount:
    def __init__(self, model: RateModel) -> None:
        self.n1 = model.n1
        self.stationary = model.stationary
        self.rtol = max(RTOL, INPUT_SHARE * model.input_error)
        low, high = model.edges[:-1], model.edges[1:]
        first_total = float(model.n1(nodes_of(low, high)) @ WEIGHTS @ (high - low))

        def tolerance(member: Index, low: Array, high: Array, mass: Array) -> Array:
            # Mostly relative to the panel, so that early, tiny counts have digits too.
            floor = self.rtol * LEAST_SHARE * first_total + np.finfo(float).tiny
            return (self.rtol + TIME_ROUNDING * high / (high - low)) * mass + floor

        self.panels = fit(
            lambda member, t: model.n1(t),
            (np.zeros(low.size, dtype=int), low, high),
            tolerance,
            narrowest=lambda member, high: NARROWEST * high,
            probe_ends=True,
        )
        self.total = float(self.panels.mass.sum())
        if self.panels.error.sum() > (LARGEST_ERROR + self.rtol) * self.total + UNDERFLOW:
            worst = self.panels.low[self.panels.error.argmax()]
            raise SymfptError(
                f"The integral of n1 does not converge near t = {worst:.6g}. Check that the rate "
                "is finite there, or move the barrier away from a fixed start."
            )

    def __call__(self, t: Array) -> Array:
        """Return N(t). The last part is integrated afresh, which keeps it positive and rising."""
        if self.stationary:
            return self.panels.series[0, 0] * t
        panel = self.panels.locate(t)
        low = self.panels.low[panel]
        counts = np.append(0, np.cumsum(self.panels.mass))[panel]
        for start in range(0, t.size, CHUNK):
            part = start + np.flatnonzero((t > low)[start : start + CHUNK])
            counts[part] += self.n1(nodes_of(low[part], t[part])) @ WEIGHTS * (t - low)[part]
        return counts

    def error(self, t: Array, counts: Array) -> Array:
        return np.where(t > 0, self.panels.error_through(t), 0) + RTOL / 10 * counts
