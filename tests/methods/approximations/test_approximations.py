from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import symfpt
from symfpt import Process, Rates, SymfptWarning, crossing_counts, first_passage
from symfpt.methods.approximations import pairs
from symfpt.methods.approximations.counts import counts
from symfpt.methods.approximations.mean_count import MeanCount
from symfpt.methods.approximations.survival import stratonovich
from symfpt.methods.table import solve
from symfpt.processes.posing import pose
from symfpt.rates.model import rate_model
from tests.reference import process_of, row_id, rows

GAUSSIAN = "exp(-tau**2/2)"


@pytest.mark.parametrize("row", rows("approximations"), ids=row_id)
def test_reference_values(row):
    arguments = process_of(row), row["barrier"], float(row["t"])
    for method in ("hertz", "stratonovich"):
        result = first_passage(*arguments, method)
        assert result.sf == pytest.approx(float(row[f"sf_{method}"]), abs=2e-6)
        assert result.error < 2e-6
    counted = crossing_counts(*arguments)
    assert counted.mean == pytest.approx(float(row["mean_count"]), abs=2e-6)
    assert counted.fano == pytest.approx(float(row["fano"]), abs=3e-6)


@pytest.mark.parametrize("method", ["hertz", "stratonovich"])
@pytest.mark.parametrize(
    ("formula", "barrier"), [("matern32", 1), ("random_acceleration", "1 + t/5")]
)
def test_density_integrates_to_the_cdf_whatever_times_are_asked(formula, barrier, method):
    t = np.linspace(0, 6, 601)
    result = first_passage(Process(formula), barrier, t, method)
    area = integrate.cumulative_simpson(result.pdf, x=t, initial=0)
    np.testing.assert_allclose(result.cdf[0] + area, result.cdf, atol=3e-6)
    np.testing.assert_allclose(result.cdf + result.sf, 1, atol=1e-15)
    few = first_passage(Process(formula), barrier, t[[600, 100]], method)
    np.testing.assert_allclose(few.cdf, result.cdf[[600, 100]], rtol=1e-13)


def test_the_general_rule_agrees_with_the_stationary_one():
    process, t = Process("oscillator", zeta=0.2), [0.7, 9, 25]
    fixed = first_passage(process, 1.5, t, "stratonovich")
    moving = first_passage(process, "1.5 + 1e-15*t", t, "stratonovich")
    assert np.all(abs(fixed.sf - moving.sf) <= fixed.error + moving.error)
    assert moving.error.max() < 3e-6
    assert np.all(abs(fixed.pdf - moving.pdf) <= fixed.pdf_error + moving.pdf_error)
    assert np.all(moving.pdf_error < 1e-3 * moving.pdf)


@pytest.mark.parametrize(("H", "delta", "window"), [(0.6, 0.0125, 1000), (0.2, 0.1, 5)])
def test_two_scales_against_adaptive_quadrature(H, delta, window):
    process = Process("fbm_smoothed", H=H, delta=delta)
    model = rate_model(pose(process, 1, window))
    count = MeanCount(model)
    table = pairs.pair_table(model, count, 1e-5)
    rule = table.rule(np.array([float(window)]))
    panel = np.argmax(np.where(table.high < 0.8 * window, table.low, 0))
    t, rates = table.t[panel, 5], symfpt.crossing_rates(process, 1)
    total = 0
    for side, reach in ((-1, t), (1, window - t)):
        edges = np.unique(
            [*np.geomspace(1e-6 * delta, reach, 30), *(delta * (1 + np.array([-0.1, 0, 0.1])))]
        )
        edges = np.union1d(edges, reach - np.geomspace(0.01, reach / 2, 12))
        roots, weights = np.polynomial.legendre.leggauss(10)
        lags = edges[:-1, None] + np.diff(edges)[:, None] * (roots + 1) / 2
        total += np.diff(edges) @ rates.n2(t, t + side * lags) @ weights / 2
        total += rates.n2(t, t + side * edges[0]) * edges[0] / (2 * H)
    found = table.table.integral(np.array([window - t]), table.members[panel, 5:6])[0]
    assert found == pytest.approx(total / rates.n1(t), rel=1e-4)
    assert rule.weight.sum() == pytest.approx(count.total, rel=1e-5)


@pytest.mark.parametrize(
    ("process", "barrier", "window", "centre"),
    [
        (Process("squared_exponential", mean="t", sigma=1e-5), 3.3, 10, 3.3),
        (Process(GAUSSIAN), "9 - 8*exp(-(t - 37)**2/0.02)", 100, 37),
    ],
    ids=["nearly certain", "brief dip"],
)
def test_narrow_spikes_are_found(process, barrier, window, centre):
    n1 = symfpt.crossing_rates(process, barrier).n1
    t = centre + np.sinh(np.linspace(-14, 14, 4001)) * 1e-6
    exact = np.exp(-integrate.simpson(n1(t), x=t))
    assert first_passage(process, barrier, window, "hertz").sf == pytest.approx(exact, rel=1e-6)


def test_rare_events_keep_their_digits():
    exact = np.exp(-50) * 10 / (2 * np.pi) + 7.619853024160527e-24
    for method in ("hertz", "stratonovich"):
        assert first_passage(Process(GAUSSIAN), 10, 10, method).cdf == pytest.approx(
            exact, rel=1e-6, abs=0
        )


def test_breakdown_names_its_time():
    process = Process("oscillator", zeta=0.05)
    with pytest.raises(
        symfpt.BreakdownError, match=r"stops existing at t = 6\.5.*converged"
    ) as caught:
        first_passage(process, 0, 30, "stratonovich")
    end, rates = caught.value.time, symfpt.crossing_rates(process, 0)
    t = np.linspace(0, end, 2001)
    repulsion = integrate.cumulative_simpson(rates.n1(0) * rates.R(0, t), x=t, initial=0)
    assert np.max(repulsion + repulsion[::-1]) == pytest.approx(1, abs=2e-3)


def test_a_few_crossings_past_the_limit_are_flagged_and_counted_as_error():
    with pytest.warns(SymfptWarning, match=r"stops existing at t = 6\.4.*capped"):
        result = first_passage(Process("fbm_baghram", H=0.8), 1, [2, 100], "stratonovich")
    assert result.error[0] < 1e-5 < 1e-3 < result.error[1]


def test_negative_density_is_reported_and_not_clipped():
    def clustered(t1, t2):
        return 0.04 * (1 + 60 * np.exp(-(((t2 - t1) - 3) ** 2) / 0.02))

    with pytest.warns(SymfptWarning, match=r"density turns negative at t = 3\.1"):
        result = first_passage(
            Rates(0.2, clustered, stationary=True, knots=[3]), t=[3.3, 8], method="stratonovich"
        )
    assert result.pdf[0] < 0


@pytest.mark.parametrize(
    ("formula", "barrier", "time"),
    [
        ("cos(tau)", 1, 6.283),
        ("cos(tau)", "2 + sin(t)", 6.283),
        ("cos(t**2 - s**2)", 1, 2.507),
        ("1", "2 - sin(t)", 4.712),
    ],
)
def test_a_process_that_repeats_is_refused_from_there(formula, barrier, time):
    with pytest.raises(symfpt.BreakdownError, match="repeats an earlier value") as caught:
        crossing_counts(Process(formula), barrier, 7)
    assert caught.value.time == pytest.approx(time, abs=0.01)


@pytest.mark.parametrize("dip", ["exp(-((t - 37.3)/0.01)**2)", "1/(1 + ((t - 37.3)/0.001)**8)"])
def test_a_dip_far_narrower_than_the_window_is_integrated_whole(dip):
    process, barrier = Process(GAUSSIAN), f"6 - 5*{dip}"
    t = 37.3 + np.sinh(np.linspace(np.arcsinh(-37.3e4 + 1), np.arcsinh(62.7e4), 20_001)) * 1e-4
    exact = -np.expm1(-integrate.simpson(symfpt.crossing_rates(process, barrier).n1(t), x=t))
    assert first_passage(process, barrier, 100, "hertz").cdf == pytest.approx(exact, abs=2e-8)
    with pytest.warns(SymfptWarning, match="37"):
        first_passage(process, barrier, 100, "montecarlo", paths=100, steps=200, rng=0)


@pytest.mark.parametrize(
    ("formula", "barrier"),
    [
        ("random_acceleration", "1 + t**3/10"),
        ("t*s*exp(-t - s - tau**2)", 0.5),
        (GAUSSIAN, "1 + t"),
    ],
)
def test_a_long_window_does_not_hide_its_start(formula, barrier):
    for method in ("hertz", "stratonovich"):
        short, long = (first_passage(Process(formula), barrier, t, method) for t in (100, 1e7))
        assert long.cdf == pytest.approx(short.cdf, abs=3e-6)


def test_a_spike_as_narrow_as_the_rounding_of_time_allows():
    result = first_passage(Process("squared_exponential", mean="t", sigma=1e-10), 3, 5, "hertz")
    assert abs(result.sf - np.exp(-1)) < result.error < 1e-5


@pytest.mark.parametrize("method", ["hertz", "stratonovich"])
@pytest.mark.parametrize("upper", [4.2, "4.2 + sin(t)/4"])
def test_each_side_of_a_wide_band_is_nearly_that_wall_alone(method, upper):
    process, t = Process(GAUSSIAN), np.array([0.0, 1.0, 4.0])
    band = solve(pose(process, (-4, upper), 4.0), method, {}, 0)
    whole, below, above = (at(t) for at in (band.at, *band.sides))
    assert below.cdf + above.cdf == pytest.approx(whole.cdf, rel=1e-7)
    assert below.pdf + above.pdf == pytest.approx(whole.pdf, rel=1e-12)
    assert below.cdf == pytest.approx(stats.norm.sf(4) + t * np.exp(-8) / (2 * np.pi), rel=2e-3)


def test_the_error_of_the_fano_factor_covers_a_loose_quadrature():
    model, t = rate_model(pose(Process("matern32"), "1 + t/5", 6.0)), np.array([2.0, 6.0])
    loose, tight = counts(model, t, 1e-2), counts(model, t)
    assert np.all(tight.fano_error < abs(loose.fano - tight.fano))
    assert np.all(abs(loose.fano - tight.fano) < loose.fano_error)


def test_the_error_of_the_density_covers_a_loose_quadrature():
    model, t = rate_model(pose(Process("matern32"), "1 + sin(t)/2", 6.0)), np.linspace(0, 6, 401)
    loose, tight = (stratonovich(m).at(t) for m in (replace(model, input_error=0.01), model))
    assert np.any(abs(loose.pdf - tight.pdf) > tight.pdf_error)
    assert np.all(abs(loose.pdf - tight.pdf) < loose.pdf_error)
