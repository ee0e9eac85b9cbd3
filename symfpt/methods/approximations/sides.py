"""An approximation's passages, shared between two walls in proportion to their crossing rates."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symfpt.methods.approximations.panels import Panels, fit
from symfpt.problem.rate_model import RateModel
from symfpt.problem.solution import Curves
from symfpt.support.arrays import Array

RTOL = 1e-8
# A panel may also be off by this share of all the passages, so that empty ones are left whole.
ATOL = 1e-12
NARROWEST = 1e-12


def sides_of(
    whole: Callable[[Array], Curves], model: RateModel, knots: Array
) -> tuple[Callable[[Array], Curves], ...]:
    if len(model.walls) < 2:
        return (whole,) * len(model.walls)
    return tuple(Side(whole, model, knots, wall) for wall in range(len(model.walls)))


@dataclass(frozen=True)
class Side:
    """The density through one wall is the whole density times that wall's share of n1."""

    whole: Callable[[Array], Curves]
    model: RateModel
    knots: Array
    wall: int

    def __call__(self, t: Array) -> Curves:
        whole, share = self.whole(t), self._share(t)
        if self.model.stationary:
            passed, error = share * (whole.cdf - self.model.start_outside), share * whole.error
        else:
            passed = self._density.integral(t)
            error = whole.error + self._density.error_through(t)
        cdf = self.model.walls[self.wall].start_beyond + passed
        pdf_error = None if whole.pdf_error is None else share * whole.pdf_error
        return Curves(cdf, whole.sf, share * whole.pdf, error, pdf_error=pdf_error)

    def _share(self, t: Array) -> Array:
        rates = np.array([wall.n1(t) for wall in self.model.walls])
        total = rates.sum(axis=0)
        return np.divide(rates[self.wall], total, out=np.full(t.shape, 0.5), where=total > 0)

    @functools.cached_property
    def _density(self) -> Panels:
        """Fitted on first use, since most callers never ask for a side."""
        low, high = self.knots[:-1], self.knots[1:]
        floor = ATOL * abs(self.whole(self.knots[-1:]).cdf[0]) + np.finfo(float).tiny
        return fit(
            lambda member, t: self.whole(t.ravel()).pdf.reshape(t.shape) * self._share(t),
            (np.zeros(low.size, dtype=int), low, high),
            lambda member, low, high, mass: RTOL * abs(mass) + floor,
            narrowest=lambda member, high: NARROWEST * high,
            probe_ends=True,
        )
