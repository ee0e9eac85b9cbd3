import math

import numpy as np
import pytest
from scipy import stats

import symfpt
from symfpt import Process, Rates, SymfptError, crossing_counts, first_passage
from tests.seeds import SIGMAS


def test_poisson_rates_give_the_exponential_law():
    rates = Rates(
        lambda t: 0.3 * math.sqrt(t), lambda a, b: 0.09 * np.sqrt(a * b), start_inside=0.8
    )
    t = np.array([0.5, 4.0])
    for method in ("hertz", "stratonovich"):
        result = first_passage(rates, t=t, method=method)
        np.testing.assert_allclose(result.sf, 0.8 * np.exp(-0.2 * t**1.5), rtol=1e-6)
    np.testing.assert_allclose(crossing_counts(rates, t=t).fano, 1, atol=1e-6)


def test_renewal_process_has_its_known_fano_factor():
    # Gamma intervals of shape 2: the renewal density is 1 - exp(-4 lag), and the limit is 1/2.
    rates = Rates(1.0, lambda a, b: -np.expm1(-4 * (b - a)), stationary=True)
    counts = crossing_counts(rates, t=[0.5, 3, np.inf])
    t = counts.t[:2]
    np.testing.assert_allclose(counts.fano[:2], 0.5 - np.expm1(-4 * t) / (8 * t), atol=1e-7)
    assert counts.fano[2] == pytest.approx(0.5, abs=1e-8)
    assert counts.mean[2] == np.inf


def envelope_pair_rate(lag, b):
    """n2 of R = |(x, y)|, for two independent processes of covariance exp(-tau**2/2).

    Given both positions on the circle, the radial velocities are Gaussian; the angle between the
    positions is integrated numerically.
    """
    from symfpt.runtime.orthant import positive_product

    lag = np.maximum(lag, 0.05)[:, None]
    angle = (np.arange(400) + 0.5) * np.pi / 400
    c, rest = np.exp(-(lag**2) / 2), -np.expm1(-(lag**2))
    variance = 1 - (lag * c) ** 2 / rest
    r = (c * (1 - lag**2) - c * (lag * c) ** 2 / rest) / variance * np.cos(angle)
    h = b * lag * c * (np.cos(angle) - c) / rest / np.sqrt(variance)
    density = b**2 * np.exp(-(b**2) * (1 - c * np.cos(angle)) / rest) / rest
    with np.errstate(all="ignore"):
        moment = positive_product((h, -h, 0 * h, 1 + r, 1 - r), 1e-6, 1e-12)
    return (density * variance * moment).mean(axis=1)


def test_rayleigh_envelope_against_its_own_simulation():
    b, t = 2.5, np.linspace(0, 8, 161)
    n1 = b * math.exp(-(b**2) / 2) / math.sqrt(2 * math.pi)
    inside = 1 - math.exp(-(b**2) / 2)
    rates = Rates(
        n1, lambda t1, t2: envelope_pair_rate(t2 - t1, b), start_inside=inside, stationary=True
    )
    x, y = (symfpt.sample_paths(Process("exp(-tau**2/2)"), t, 100_000, rng=seed) for seed in (1, 2))
    above = np.hypot(x, y) > b
    crossings = (above[:, 1:] & ~above[:, :-1]).sum(axis=1)
    counts = crossing_counts(rates, t=8)
    assert counts.mean == pytest.approx(crossings.mean(), abs=SIGMAS * stats.sem(crossings))
    batches = crossings.reshape(200, -1)
    fanos = batches.var(axis=1, ddof=1) / batches.mean(axis=1)
    assert counts.fano == pytest.approx(fanos.mean(), abs=SIGMAS * stats.sem(fanos))
    survival = 1 - above.any(axis=1).mean()
    hertz, stratonovich = (
        first_passage(rates, t=8, method=m).sf for m in ("hertz", "stratonovich")
    )
    assert abs(stratonovich - survival) < 0.008 < abs(hertz - survival)


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        (Rates(lambda t: 1 - t), {"method": "hertz"}, "not negative"),
        (Rates(lambda t: t * np.nan), {"method": "hertz"}, "is nan"),
        (Rates(lambda t: 1 / t), {"method": "hertz"}, "does not converge"),
        (Rates(1.0), {"method": "stratonovich"}, "needs n2"),
        (Rates(1.0), {}, "needs a Process"),
        (Rates(1.0), {"method": "hertz", "barrier": 1}, "one barrier"),
        (Rates(lambda t: t, stationary=True), {"method": "hertz"}, "marked stationary"),
    ],
)
def test_unusable_rates_are_refused(rates, options, message):
    with pytest.raises(SymfptError, match=message):
        first_passage(rates, t=3, **options)
