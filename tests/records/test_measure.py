"""Measured statistics against hand counts, plain loops and closed forms."""

import csv
import json
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import symfpt
from symfpt.errors import SymfptError, SymfptWarning
from symfpt.records.measure import measured_crossings
from tests.seeds import ERRORS, SIGMAS

pytestmark = pytest.mark.filterwarnings("ignore::symfpt.errors.SymfptWarning")

NAN = np.nan
# Quantiles, since one in a thousand drawn steps is long enough to count as a gap.
POISSON_STEPS = np.random.default_rng(2).permutation(stats.expon.ppf(np.arange(0.5, 200) / 200))


def smooth(size, seed=0):
    """Unit variance and covariance exp(-tau**2/2), at steps of 0.1."""
    kernel = np.exp(-((np.arange(-40, 41) / 10) ** 2))
    noise = np.random.default_rng(seed).normal(size=size + 80)
    return signal.fftconvolve(noise, kernel / np.linalg.norm(kernel), "valid")


def within(found, truth, low, high):
    """Widen a 99% band about the estimate to the suite's rate of false alarms."""
    return np.all(
        (ERRORS * (low - found) <= truth - found) & (truth - found <= ERRORS * (high - found))
    )


def kaplan_meier(paths, barrier, steps):
    """The textbook product over the samples, for paths that end at their first NaN."""
    alive, sf = [path for path in paths if not np.isnan(path[0])], [1.0]
    for k in range(steps + 1):
        at_risk = [path for path in alive if k < len(path) and not np.isnan(path[k])]
        alive = [path for path in at_risk if path[k] <= barrier]
        sf.append(sf[-1] * len(alive) / max(len(at_risk), 1))
    return sf[1:]


@pytest.mark.parametrize(
    ("barrier", "side", "count"),
    [
        (1, "upper", 2),
        (0, "upper", 3),
        (-1, "lower", 1),
        (1, "both", 3),
        ((-1, 2.5), "both", 2),
        ("t/2", "upper", 2),
        (lambda t: t / 2, "upper", 2),
    ],
)
def test_counts_by_hand(barrier, side, count):
    x = [0, 1, 2, 0, 1, 0, -2, 4, 0, NAN, 3, 1]
    result = measured_crossings(x, barrier, side=side)
    assert (result.count, result.duration, result.rate) == (count, 9, count / 9)
    assert result.gaps.tolist() == [[0, 8, 10]]


def test_a_jump_in_time_is_a_gap_unless_allowed():
    x, t = [0, 0, 0, 2, 0, 2, 0], [10, 11, 12, 14, 15, 16, 17]
    result = measured_crossings(x, 1, t=t)
    assert (result.count, result.duration, result.gaps.tolist()) == (1, 5, [[0, 12, 14]])
    assert measured_crossings(x, 1, t=t, max_step=2).count == 2


@pytest.mark.parametrize(
    ("t", "gaps"),
    [
        (np.delete(np.arange(500) + np.random.default_rng(0).uniform(-0.1, 0.1, 500), 77), 1),
        (np.round(np.arange(500) * 0.015, 2), 0),
        (np.append(0, np.geomspace(1, 1e4, 400)), 0),
        (np.concatenate([np.arange(400), np.arange(400, 900, 10)]), 0),
        (POISSON_STEPS.cumsum() + 50 * (np.arange(200) > 9), 1),
        (np.delete(np.arange(100), [10, 13, 16, 50, 51]), 4),
        (pd.date_range("2000-01-31", periods=50, freq="ME").delete(7), 1),
        (pd.bdate_range("2024-01-01", periods=50).delete(7), 1),
        (pd.date_range("2024-03-30", periods=50, freq="h", tz="Europe/Berlin"), 0),
    ],
)
def test_gaps_in_uneven_times(t, gaps):
    assert len(measured_crossings(smooth(len(t)), 0, t=t).gaps) == gaps


def test_a_record_gives_kaplan_meier_over_every_start():
    x = np.round(smooth(3000)[::4], 1)  # rounded, so that samples lie on the barrier
    x[[50, 51, 300, 302, 610]] = NAN
    result = measured_crossings(x, 1.0, dt=0.4, t_max=24)
    expected = kaplan_meier([x[k:] for k in range(len(x))], 1.0, 60)
    np.testing.assert_allclose(result.sf, expected, atol=1e-12)
    assert result.cdf[0] == pytest.approx(np.sum(x > 1) / np.isfinite(x).sum())


def test_an_ensemble_gives_kaplan_meier():
    x = smooth(24_000)[::4].reshape(200, 30)
    x[np.random.default_rng(1).random(x.shape) < 0.02] = NAN
    with pytest.warns(SymfptWarning, match="lack their first sample"):
        result = measured_crossings(x, 1.0)
    np.testing.assert_allclose(result.sf, kaplan_meier(x, 1.0, 29), atol=1e-12)


def test_an_uncensored_band_is_the_exact_binomial_one():
    result = measured_crossings(smooth(5000).reshape(100, 50), 1.0)
    exact = stats.binomtest(round(100 * result.cdf[-1]), 100).proportion_ci(0.99)
    assert (result.cdf_low[-1], result.cdf_high[-1]) == pytest.approx(exact)


def test_a_gaussian_record_meets_rice_and_the_published_fano_factor():
    x = smooth(1_000_000)
    x[np.random.default_rng(1).integers(len(x), size=300)] = NAN
    result = measured_crossings(x, 0, dt=0.1, t_max=5)
    low, high = result.rate_band
    assert within(result.rate, 1 / (2 * np.pi), low, high)
    assert high < 1.06 * low
    # Rawat et al., arXiv:2605.25278; a window of 100 adds about 0.01 to the limit.
    at = np.isclose(result.windows, 100).argmax()
    assert within(result.fano[at], 0.2859 + 0.01, result.fano_low[at], result.fano_high[at])


def test_measured_rates_give_the_approximations_of_the_exact_ones():
    result = measured_crossings(smooth(1_000_000), 1, dt=0.1, t_max=10)
    # Survival at t = 10: the true one, Stratonovich and Hertz.
    found = 1 - np.array([result.cdf, result.cdf_stratonovich, result.cdf_hertz])[:, -1]
    limit = ERRORS * (result.cdf_high - result.cdf_low)[-1] / 2
    np.testing.assert_allclose(found, [0.2354, 0.2506, 0.3204], atol=limit)
    # Distant crossings are independent, so the pairs in each cell of the lag are Poisson counts.
    lags, independent = np.linspace(6, 10, 41), np.exp(-1) / (2 * np.pi) ** 2
    pairs = independent * result.duration * 0.1 * lags.size
    # They share the count of single crossings, which enters twice.
    spread = np.sqrt(1 / pairs + 4 / result.count)
    assert result.rates.n2(3, 3 + lags).mean() == pytest.approx(independent, rel=SIGMAS * spread)
    assert all("drifts" in note for note in result.notes)  # which chance gives once in 3,000


def test_a_non_gaussian_ensemble_with_poisson_crossings():
    # Pulses at the rate t/2: sf = exp(-t**2/4), the Fano factor is 1 and Hertz is exact.
    t = np.linspace(0, 2, 201)
    x = np.random.default_rng(0).random((8000, 201)) < t / 2 * 0.01
    result = measured_crossings(x, 0.5, t=t)
    truth = 1 - np.exp(-t * (t + 0.01) / 4)
    limit = SIGMAS * np.sqrt(0.25 / len(x))
    for cdf in result.cdf, result.cdf_hertz, result.cdf_stratonovich:
        np.testing.assert_allclose(cdf, truth, atol=limit)
    assert within(result.fano, 1, result.fano_low, result.fano_high)


def test_straight_lines_cross_once_which_stratonovich_knows_and_hertz_does_not():
    # x = v t with an exponential v reaches 1 by t with probability exp(-1/t).
    t = np.linspace(0, 2, 101)
    result = measured_crossings(np.outer(stats.expon.ppf(np.arange(4000) / 4000), t), 1, t=t)
    truth = np.exp(-1 / t[1:])
    np.testing.assert_allclose(result.cdf[1:], truth, atol=1e-3)
    np.testing.assert_allclose(result.cdf_stratonovich[1:], truth, atol=1e-3)
    np.testing.assert_allclose(result.cdf_hertz[1:], 1 - np.exp(-truth), atol=1e-3)
    np.testing.assert_allclose(result.fano[1:], 1 - np.exp(-1 / result.windows[1:]), atol=1e-3)


def test_rows_can_be_pooled_as_stationary_records():
    x = smooth(30_000).reshape(3, -1)
    pooled = measured_crossings(x, 1, t_max=80, stationary=True)
    joined = measured_crossings(
        np.pad(x, ((0, 0), (0, 500)), constant_values=NAN).ravel(), 1, t_max=80
    )
    np.testing.assert_allclose(pooled.cdf, joined.cdf)
    np.testing.assert_allclose(pooled.fano, joined.fano)
    np.testing.assert_allclose(pooled.cdf_stratonovich, joined.cdf_stratonovich)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    x = smooth(5000)
    plain, scaled = measured_crossings(x, 1), measured_crossings(x * 1e-10, 1e-10, dt=scale)
    np.testing.assert_allclose(scaled.t, plain.t * scale)
    for name in ("cdf", "cdf_high", "cdf_hertz", "cdf_stratonovich", "fano"):
        np.testing.assert_allclose(getattr(scaled, name), getattr(plain, name), rtol=1e-5)


@pytest.mark.parametrize("shape", [(2000,), (40, 50)])
@pytest.mark.parametrize(("barrier", "cdf"), [(9, 0), (-9, 1)])
def test_no_crossing_still_leaves_doubt(shape, barrier, cdf):
    result = measured_crossings(smooth(2000).reshape(shape), barrier)
    assert result.rate_band == pytest.approx((0, -np.log(0.005) / result.duration))
    assert (result.cdf == cdf).all()
    assert (result.cdf_hertz == cdf).all()
    assert (result.cdf_high - result.cdf_low > 0.1).all()


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (smooth(5000) + np.linspace(-3, 3, 5000), "drifts"),
        (np.random.default_rng(0).normal(size=2000), "last one sample"),
        (np.append(smooth(2000), -999), "-999 lies far"),
    ],
)
def test_caveats(x, message):
    with pytest.warns(SymfptWarning, match=message):
        measured_crossings(x, 1)


def test_stratonovich_is_blank_where_it_stops_existing():
    # At most one crossing fits in a period, so A reaches 1 as the window nears two periods.
    x = np.sin(np.arange(20_000) * 0.1) + 0.05 * smooth(20_000)
    with pytest.warns(SymfptWarning, match="Stratonovich stops existing"):
        result = measured_crossings(x, 0.5, dt=0.1, t_max=20)
    assert np.isfinite(result.cdf_stratonovich[result.t < 5]).all()
    assert np.isnan(result.cdf_stratonovich[-1])
    assert result.cdf[-1] == 1


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1], {}, "two samples"),
        ("file.csv", {}, "read_record"),
        ([[1, 2], [3]], {}, "Pad short"),
        ([0, np.inf, 1], {}, "Sample 2"),
        ([0, NAN, 1], {}, "No two samples"),
        ([0, 1, 2], {"t": [0, 1, 1]}, r"t\[2\]"),
        (np.ones((3, 2)), {"t": [0, 1, 2]}, "Transpose"),
        ([0, 1, 2], {"t": [0, 1, 2], "dt": 1}, "twice"),
        ([0, 1, 2], {"dt": 0}, "--dt"),
        ([0, 1, 2], {"t_max": 5}, "lasts 2"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises(SymfptError, match=message):
        measured_crossings(x, 1, **options)


def test_the_filters_of_warnings_are_left_alone(monkeypatch, tmp_path):
    # catch_warnings changes them for all threads, and may restore another thread's.
    callers, original = [], warnings.catch_warnings

    def spy(*args, **kwargs):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return original(*args, **kwargs)

    np.savetxt(tmp_path / "x.txt", smooth(300))
    monkeypatch.setattr(warnings, "catch_warnings", spy)
    measured_crossings(symfpt.read_record(tmp_path / "x.txt"), 1)
    assert not [name for name in callers if name.startswith("symfpt")]


def test_files_hold_the_result(tmp_path):
    result = measured_crossings(np.insert(smooth(5000), 100, NAN), 1, dt=0.1, t_max=10)
    result.save(tmp_path / "r.json")
    result.save(tmp_path / "r.csv")
    document = json.loads((tmp_path / "r.json").read_text())
    assert (document["count"], document["inputs"]["barrier"]) == (result.count, 1)
    assert document["first_passage"]["cdf"] == result.cdf.tolist()
    assert document["gaps"] == [pytest.approx({"trajectory": 0, "from": 9.9, "to": 10.1})]
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [float(row["cdf"]) for row in rows if row["cdf"]] == result.cdf.tolist()
    fano = [(float(row["t"]), float(row["fano"])) for row in rows if row["fano"]]
    np.testing.assert_allclose(fano, np.column_stack([result.windows, result.fano]))


def test_the_plot_overlays_the_process():
    result = measured_crossings(smooth(20_000), 1, dt=0.1, t_max=10)
    figure = result.plot(process=symfpt.Process("exp(-tau**2/2)"))
    passage, fano = ({line.get_label(): line.get_ydata() for line in a.lines} for a in figure.axes)
    assert passage["Process"][-1] == pytest.approx(1 - 0.2354, abs=0.01)
    assert within(result.fano, fano["Process"], result.fano_low, result.fano_high)
