"""A(t, T): how many fewer other crossings [0, T] holds, given one at t.

A(t, T) = N(T) - F(t, T), where F integrates the conditional rate n2(t, s) / n1(t) over s in [0, T].
Stratonovich's exponent and the variance of the count are both integrals over t of n1(t) times a
function of A. This module gives the quadrature for them, at any T, from one table of n2.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from symfpt.methods.approximations.mean_count import NARROWEST, UNDERFLOW, MeanCount
from symfpt.methods.approximations.panels import (
    NODES,
    ORDER,
    TAIL_TO_INTEGRAL,
    WEIGHTS,
    Index,
    Panels,
    fit,
    interpolation_weights,
    intervals,
    nodes_of,
    tail_of,
)
from symfpt.problem.rate_model import RateModel
from symfpt.support.arrays import Array

TOLERANCE = 2e-7
# Inputs given as numbers have ripples. Quadrature stops at this share of their error.
INPUT_SHARE = 0.25
LAG_RATIO = 4.0
# A panel that holds less than this share of the crossings gets no rows, and counts as error.
NEGLIGIBLE_SHARE = 1e-8
# The ends of a panel feel the kink of F at t = T when T is within this many widths of it.
NEAR = 0.1
MOST_ROWS = 3000
# A row with less than this share of the crossings may err in inverse proportion, up to LOOSEST.
FULL_SHARE, LOOSEST = 0.1, 0.02
# The relative accuracy that n2 allows a stationary profile, and a row of a moving table.
PROFILE_RTOL, ROW_RTOL = 1e-11, 1e-8
# The narrowest panel of times, and of lags in a row, relative to the time.
NARROWEST_PANEL, NARROWEST_LAG = 1e-9, 1e-11
# Crossings show a correlation where n2 differs from n1 n1 by this share.
CORRELATED = 0.02


class Rule(NamedTuple):
    """Nodes for integrals over t of n1(t) f(A(t, T)), for several T at once."""

    owner: Index  # which T a row of nodes belongs to
    weight: Array
    deficit: Array  # A
    error: Array  # of A, one value a row


class PairTable(Protocol):
    edges: Array  # window ends between which averages are smooth
    tolerance: float

    def rule(self, ends: Array) -> Rule: ...


def pair_table(model: RateModel, count: MeanCount, tolerance: float = TOLERANCE) -> PairTable:
    tolerance = max(tolerance, INPUT_SHARE * model.input_error)
    if model.stationary:
        return StationaryTable(model, tolerance)
    return MovingTable(model, count, tolerance)


def geometric_lags(model: RateModel, count: MeanCount | None = None) -> Array:
    """Return geometric lags from the window down to the finest structure of n2."""
    finest = min([model.inner_scale or _correlated_lag(model, count), *model.lags])
    levels = max(math.ceil(math.log(model.window / finest, LAG_RATIO) - 1e-9), 1)
    return np.unique([*(model.window * LAG_RATIO ** -np.arange(1, levels + 1)), *model.lags])


def _correlated_lag(model: RateModel, count: MeanCount | None) -> float:
    """Come down from the window until crossings show a correlation.

    Going no further keeps clear of the tiny lags at which a plain formula for n2 cancels.
    """
    t = np.zeros(1)
    if count is not None:
        busy = np.searchsorted(np.cumsum(count.panels.mass) / count.total, [0.1, 0.5, 0.9])
        t = (count.panels.low[busy] + count.panels.high[busy]) / 2
    seen = np.zeros(t.size, dtype=bool)
    for lag in model.window * LAG_RATIO ** -np.arange(1, 13):
        s = np.where(t + lag <= model.window, t + lag, t - lag)
        independent = model.n1(t) * model.n1(s)
        seen |= (
            abs(model.n2(t, s, CORRELATED / 20 * independent) - independent)
            >= CORRELATED * independent
        )
        if seen.all():
            break
    return float(lag)


def conditional_rate(model: RateModel, t: Array, s: Array, atol: Array) -> Array:
    """Return n2(t, s) / n1(t); t is one column."""
    rate = model.n1(t)
    alive = rate > UNDERFLOW
    values = model.n2(t + 0 * s, s, np.where(alive, atol * rate, np.inf))
    return np.where(alive, values / np.where(alive, rate, 1), 0)


def lag_profile(model: RateModel, edges: Array, tolerance: float) -> Panels:
    """Fit the conditional rate of a stationary process against the lag."""

    def profile(member: Index, lag: Array) -> Array:
        span = lag[:, -1:] - lag[:, :1]
        return conditional_rate(model, np.zeros((len(lag), 1)), lag, tolerance / 4 / span)

    return fit(
        profile,
        (np.zeros(edges.size - 1, dtype=int), edges[:-1], edges[1:]),
        lambda member, low, high, mass: tolerance + PROFILE_RTOL * mass,
        narrowest=lambda member, high: NARROWEST * high,
    )


class StationaryTable:
    """F(t, T) = G(t) + G(T - t), with G the integral of one function of the lag."""

    def __init__(self, model: RateModel, tolerance: float) -> None:
        self.tolerance = tolerance
        self.rate = float(model.n1(np.zeros(1))[0])
        edges = np.unique([0, *geometric_lags(model), model.window])
        self.profile = lag_profile(model, edges, tolerance / 4)
        self.edges = edges

    def rule(self, ends: Array) -> Rule:
        # A is symmetric about T / 2, so half the range does.
        cuts = np.tile(self.profile.low, (ends.size, 1))
        owner, low, high = intervals(np.hstack([cuts, ends[:, None] - cuts]), 0 * ends, ends / 2)
        t, end = nodes_of(low, high), ends[owner, None]
        others = self.profile.integral(t) + self.profile.integral(end - t)
        weight = 2 * self.rate * (high - low)[:, None] * WEIGHTS
        return Rule(
            owner, weight, self.rate * end - others, 2 * self.profile.error_through(ends)[owner]
        )


class MovingTable:
    """One row of F for each quadrature node t, as a function of u = T - t.

    Where T is well past a panel of t, its rows are the nodes. Near T, F changes fast with u but
    slowly with t at fixed u, so the rule is refined in u and the rows are interpolated in t.
    """

    def __init__(self, model: RateModel, count: MeanCount, tolerance: float) -> None:
        self.model, self.count, self.tolerance = model, count, tolerance
        self.lags = geometric_lags(model, count)
        low, high = model.edges[:-1], model.edges[1:]
        kept, tables, rows = [], [], 0
        while low.size:
            weight = model.n1(nodes_of(low, high)) * WEIGHTS * (high - low)[:, None]
            share = weight.sum(axis=1) / np.minimum(count.total, 1 + count.panels.integral(high))
            table = self._rows(low, high, share)
            error = self._outer_error(table, low, high, weight, share)
            split = (error * share > 2 * tolerance) & (high - low > NARROWEST_PANEL * high)
            split &= rows + ORDER * (low.size + split.sum()) <= MOST_ROWS
            kept.append([array[~split] for array in (low, high, weight, error)])
            new_number = np.repeat(np.cumsum(~split) - 1, ORDER) * ORDER + np.resize(
                np.arange(ORDER), low.size * ORDER
            )
            member, *rest = table.parts()
            stays = ~split[member // ORDER]
            tables.append([rows + new_number[member[stays]], *(array[stays] for array in rest)])
            rows += ORDER * int((~split).sum())
            low, high = _halved(low[split], high[split])
        self.low, self.high, self.weight, self.outer_error = map(
            np.concatenate, zip(*kept, strict=True)
        )
        self.table = Panels(*map(np.concatenate, zip(*tables, strict=True)))
        self.t = nodes_of(self.low, self.high)
        self.members = np.arange(self.t.size).reshape(self.t.shape)
        self.error = self.outer_error + self.table.error_through(
            model.window + self.t, self.members
        ).mean(axis=1)
        self.edges = np.unique([*self.low, model.window])
        self.forward_cuts = self._forward_cuts()

    def _rows(self, low: Array, high: Array, share: Array) -> Panels:
        window, t = self.model.window, nodes_of(low, high).ravel()
        tolerance = np.repeat(
            np.clip(FULL_SHARE * self.tolerance / (share + UNDERFLOW), self.tolerance, LOOSEST),
            ORDER,
        )
        skipped = np.repeat(share < NEGLIGIBLE_SHARE, ORDER)
        reach = np.repeat(np.minimum((1 + NEAR) * (high - low), window - low), ORDER)
        lags = np.tile([0, *self.lags, *-self.lags], (t.size, 1))
        cuts = np.where(skipped[:, None], 0, np.hstack([lags, self.model.edges - t[:, None]]))

        def row(member: Index, lag: Array) -> Array:
            values, live = np.zeros(lag.shape), ~skipped[member]
            member, lag = member[live], lag[live]
            atol = tolerance[member, None] / 4 / (lag[:, -1:] - lag[:, :1])
            # Interpolation looks a little past the window; the pair is slid back inside it.
            beyond = t[member] + lag[:, 0] > window
            inside = np.empty(lag.shape)
            for part, origin in (
                (~beyond, t[member[~beyond], None]),
                (beyond, window - lag[beyond]),
            ):
                other = np.clip(origin + lag[part], 0, window * (1 - 1e-12))
                inside[part] = conditional_rate(self.model, origin, other, atol[part])
            values[live] = inside
            return values

        return fit(
            row,
            intervals(cuts, -t, np.maximum(window - t, reach)),
            lambda member, low, high, mass: tolerance[member] + ROW_RTOL * mass,
            narrowest=lambda member, high: NARROWEST_LAG * t[member],
        )

    def _outer_error(
        self, table: Panels, low: Array, high: Array, weight: Array, share: Array
    ) -> Array:
        """Estimate, as an error of F, how well each panel's rows stand for the times between."""
        window, t = self.model.window, nodes_of(low, high)
        members = np.arange(t.size).reshape(t.shape)
        width, density = (high - low)[:, None], weight / WEIGHTS
        density = density / (weight.sum(axis=1, keepdims=True) + np.finfo(float).tiny)
        error = tail_of(density)
        for fraction in (0, 0.1, 0.4, 0.7, 1 + NEAR):
            lag = np.minimum(fraction * width, window - low[:, None])
            error = np.maximum(error, tail_of(table.integral(lag + 0 * t, members)))
        for fraction in (0.02, 0.2, 1):
            end = high[:, None] + fraction * (window - high[:, None])
            others = table.integral(end - t, members) - self.count.panels.integral(end)
            is_far = (end - high[:, None] > width)[:, 0]
            error = np.maximum(error, is_far * tail_of(density * others))
        return np.where(share < NEGLIGIBLE_SHARE, 1.0, TAIL_TO_INTEGRAL * error)

    def _forward_cuts(self) -> Array:
        """Return, for each panel, the lags at which its middle row was cut."""
        found = []
        for member, width in zip(self.members[:, ORDER // 2], self.high - self.low, strict=True):
            lags = self.table.low[self.table.member == member]
            found.append(lags[(lags > 1e-4 * self.lags[0]) & (lags < (1 + NEAR) * width)])
        return np.array([np.pad(lags, (0, max(map(len, found)) - len(lags))) for lags in found])

    def rule(self, ends: Array) -> Rule:
        is_far = ends[:, None] - self.high >= NEAR * (self.high - self.low)
        far_owner, far = np.nonzero(is_far)
        far_others = self.table.integral(ends[far_owner, None] - self.t[far], self.members[far])

        owner, panel = np.nonzero(~is_far & (ends[:, None] > self.low))
        shortest = np.maximum(ends[owner] - self.high[panel], 0)
        piece, low, high = intervals(
            self.forward_cuts[panel], shortest, ends[owner] - self.low[panel]
        )
        owner, panel = owner[piece], panel[piece]
        lag = low[:, None] + (high - low)[:, None] * NODES
        t = ends[owner, None] - lag
        rows = self.table.integral(lag[:, :, None], self.members[panel][:, None, :])
        fraction = (t - self.low[panel, None]) / (self.high - self.low)[panel, None]
        others = np.einsum("ijk,ijk->ij", interpolation_weights(fraction), rows)
        weight = np.maximum(self.count.panels.value(t), 0) * (high - low)[:, None] * WEIGHTS

        owner = np.append(far_owner, owner)
        deficit = self.count.panels.integral(ends)[owner, None] - np.vstack([far_others, others])
        panel = np.append(far, panel)
        deficit[self.outer_error[panel] == 1] = 0
        return Rule(owner, np.vstack([self.weight[far], weight]), deficit, self.error[panel])


def _halved(low: Array, high: Array) -> tuple[Array, Array]:
    middle = np.where(high > 4 * low, np.sqrt(np.maximum(low, high / 16) * high), (low + high) / 2)
    return np.append(low, middle), np.append(middle, high)
