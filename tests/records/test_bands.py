"""The bands of one record hold the truth, though its starts overlap and are correlated."""

import numpy as np
import pytest
from scipy.stats import binom

from symfpt.records import counts, survival
from symfpt.records.events import find_events
from symfpt.records.spacing import spacing_of
from tests.seeds import FALSE_ALARM, SIGMAS


@pytest.mark.parametrize("rise", [0.02, 0.002])
def test_coverage_on_a_two_state_chain(rise):
    fall, size, records = 0.1, 10_000, 150
    rng = np.random.default_rng(0)
    t = np.arange(5) / rise
    inside = fall / (rise + fall)
    cdf = 1 - inside * (1 - rise) ** t
    # Renewal theory: the Fano factor of long windows is the squared variation of a cycle.
    fano = ((1 - rise) / rise**2 + (1 - fall) / fall**2) / (1 / rise + 1 / fall) ** 2
    spacing = spacing_of(np.arange(size, dtype=float))
    estimates, widths, covered = [], [], []
    for _ in range(records):
        stays = rng.geometric(np.tile([rise, fall], 600))
        x = np.repeat(np.tile([0.0, 1.0], 600), stays)[5000 : 5000 + size]
        events = find_events(x[None], spacing, [(1.0, np.array(0.5))])
        band = survival.stationary_survival(events, t)
        low, high = counts.rate_band(events, stationary=True)
        windows = counts.stationary_counts(events)
        others = [low <= inside * rise <= high, windows.low[-1] <= fano <= windows.high[-1]]
        covered.append([*((band.low <= cdf) & (cdf <= band.high)), *others])
        estimates.append(band.cdf[1])
        widths.append((band.high[1] - band.low[1]) / 2)
    assert records - np.sum(covered, axis=0).min() <= binom.isf(FALSE_ALARM, records, 0.01)
    assert np.mean(widths) < 1.3 * 2.576 * np.std(estimates) / (1 - SIGMAS / np.sqrt(2 * records))
