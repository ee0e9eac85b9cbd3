import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import symfpt
from symfpt import Process, SymfptError, SymfptWarning, first_passage
from tests.seeds import ERRORS, FALSE_ALARM

pytestmark = pytest.mark.usefixtures("few_series_points")

OPTIONS = {
    "hertz": {},
    "stratonovich": {},
    "series": {"order": 3},
    "montecarlo": {"paths": 20_000, "steps": 200},
    "converged": {"rtol": 0.01},
}
T = np.array([0.7, 2.0])
every_method = pytest.mark.parametrize("method", OPTIONS)


def solved(process, barrier, method, t=T, **more):
    return first_passage(process, barrier, t, method, rng=5, **OPTIONS[method], **more)


def assert_same(first, second):
    assert np.all(
        abs(first.cdf - second.cdf) <= ERRORS * np.hypot(first.error, second.error) + 1e-12
    )


@every_method
@pytest.mark.parametrize(("ell", "sigma"), [(1e-9, 1e-10), (1e9, 1)])
def test_units_do_not_matter(method, ell, sigma):
    def curve(ell, sigma):
        process = Process("matern32", ell=ell, sigma=sigma)
        return solved(process, "sigma*(1.5 + t/ell/10)", method, T * ell)

    unit, scaled = curve(1, 1), curve(ell, sigma)
    assert_same(unit, scaled)
    allowed = ERRORS * np.hypot(scaled.pdf_error * ell, unit.pdf_error)
    assert np.all(abs(scaled.pdf * ell - unit.pdf) <= allowed + 1e-12)
    assert np.all(scaled.pdf_error * ell < unit.pdf / 2)


@every_method
def test_a_falling_transform_turns_the_side(method):
    process = Process("squared_exponential")
    falling = solved(process.transformed("exp(-x)"), "exp(-1 - t/10)", method, side="lower")
    assert_same(falling, solved(process, "1 + t/10", method))


@every_method
def test_a_lower_barrier_mirrors_an_upper_one(method):
    lower = solved(Process("matern52", mean="-t/4"), -1.5, method, side="lower")
    assert_same(lower, solved(Process("matern52", mean="t/4"), 1.5, method))


@every_method
def test_a_band_around_a_random_sinusoid(method):
    # x = R cos(t - phase) leaves |x| < b by time t with a probability that is one integral.
    b, t = 2.5, 2.0
    phase = (np.arange(20_000) + 0.5) * math.pi / 20_000
    largest = np.where(phase < t, 1, np.maximum(abs(np.cos(phase)), abs(np.cos(t - phase))))
    exact = np.exp(-((b / largest) ** 2) / 2).mean()
    result = solved(Process("cos(tau)"), b, method, t, side="both")
    model_error = 1e-3 if method in ("hertz", "stratonovich") else 1e-8
    assert abs(result.cdf - exact) < ERRORS * result.error + model_error
    assert_same(result, solved(Process("cos(tau)", mean=1), (1 - b, 1 + b), method, t))


def test_a_transform_without_a_closed_inverse():
    process = Process("squared_exponential")
    hermite = first_passage(process.transformed("x + x**3/k", k=4), 4, T, "stratonovich")
    assert_same(hermite, first_passage(process, 2, T, "stratonovich"))


def test_log_normal_paths():
    process = Process("matern32", mean=1, sigma=0.5).given(x0=1).transformed("exp(x)")
    paths = symfpt.sample_paths(process, [0, 50], 20_000, rng=0)
    np.testing.assert_allclose(paths[:, 0], math.e)
    assert stats.kstest(paths[:, 1], stats.lognorm(0.5, scale=math.e).cdf).pvalue > FALSE_ALARM


@every_method
def test_a_start_beyond_the_barrier_is_an_atom(method):
    result = solved(Process("random_acceleration"), -1, method, [0, 1])
    assert result.cdf.tolist() == [1, 1]
    assert result.pdf.tolist() == result.sf.tolist() == [0, 0]
    assert solved(Process("matern32"), 1, method, 0).cdf == pytest.approx(stats.norm.sf(1))


@every_method
def test_results_keep_the_shape_of_the_times_and_can_be_pickled(method):
    result = solved(Process("matern32"), 2, method, [[2, 0], [1, 1]])
    assert result.cdf.shape == result.pdf.shape == result.error.shape == (2, 2)
    assert result.cdf[0, 1] < result.cdf[1, 0] == result.cdf[1, 1] < result.cdf[0, 0]
    assert pickle.loads(pickle.dumps(result)).quantile(0.04) == result.quantile(0.04)


def test_summaries_of_an_exponential_law():
    rate, inside = math.exp(-0.5) / (2 * math.pi), stats.norm.cdf(1)
    result = first_passage(Process("squared_exponential"), 1, [3, 20], "hertz")
    np.testing.assert_allclose(result.hazard, rate)
    levels = np.array([0.3, 0.8])
    np.testing.assert_allclose(result.quantile(levels), np.log(inside / (1 - levels)) / rate)
    assert result.quantile(0.1) == 0
    assert result.restricted_mean() == pytest.approx(inside * -math.expm1(-20 * rate) / rate)
    with pytest.raises(SymfptError, match="longer window"):
        result.quantile(0.99)


def test_sampled_summaries_carry_errors():
    result = first_passage(Process("Min(t, s)"), 1, 10, rng=0)
    median, error = result.quantile(0.5, with_error=True)
    assert abs(median - stats.levy.median()) < ERRORS * error < 0.4
    mean, error = result.restricted_mean(with_error=True)
    exact = stats.levy.expect(ub=10) + 10 * stats.levy.sf(10)
    assert abs(mean - exact) < ERRORS * error < 0.2


def test_only_simulation_follows_a_jump():
    process, barrier = Process("cos(tau)"), "Piecewise((50, t < 1), (0, True))"
    for jumpy in (barrier, "1/(t - 1.1)", "2 + tan(t)"):
        with pytest.raises(SymfptError, match=r"jumps at t = 1.*montecarlo"):
            first_passage(process, jumpy, 2)
    result = first_passage(process, barrier, 2, "montecarlo", paths=20_000, rng=0)
    assert abs(result.cdf - (0.5 + 1 / (2 * math.pi))) < ERRORS * result.error + abs(
        result.grid_bias
    )


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("matern32", 1, [1, -1]), {}, "-1.0 is not allowed"),
        (("matern32", 1, math.inf), {}, "finite"),
        (("matern32", 1, []), {}, "No time"),
        (("matern32", math.nan, 1), {}, "not finite"),
        (("matern32", None, 1), {}, "barrier is None"),
        (("matern32", "1 + a*t", 1), {}, "value for 'a'"),
        (("matern32", "sqrt(2 - t)", 5), {}, "not real at t = 2"),
        (("matern32", (2, 1), 1), {}, "band is empty"),
        (("matern32", 1, 1), {"side": "uper"}, "Did you mean 'upper'"),
        (("matern32", 1, 1, "herz"), {}, "Did you mean 'hertz'"),
        (("matern32", 1, 1, "hertz"), {"paths": 10}, "no effect"),
        (("matern32", 1, 1, "series"), {"order": 0}, "at least 1"),
        (("matern32", 1, 1), {"rng": -1}, "seed"),
        (("random_acceleration", 0, 1), {}, "starts on the barrier"),
        (("exp(-tau)", 1, 1, "hertz"), {}, "rough"),
        ((Process("matern32").transformed("exp(x)"), -1, 1), {}, "never passes"),
    ],
)
def test_bad_requests_are_refused(arguments, options, message):
    with pytest.raises(SymfptError, match=message):
        first_passage(*arguments, **options)


def test_summaries_in_a_window_far_longer_than_the_passage():
    rate, inside = math.exp(-0.5) / (2 * math.pi), stats.norm.cdf(1)
    result = first_passage(Process("squared_exponential"), 1, 1e12, "hertz")
    assert result.restricted_mean() == pytest.approx(inside / rate)
    assert result.quantile(0.5) == pytest.approx(math.log(2 * inside) / rate)


def test_watching_from_a_later_time():
    # Brownian motion seen from t0 = 1 has passed 0 by t unless it stays below: the arcsine law.
    t = np.array([0.5, 1, 4])
    result = first_passage(Process("min(t, s)"), 0, t, t0=1, rng=0)
    exact = [0, 0.5, 1 - math.asin(0.5) / math.pi]
    assert np.all(abs(result.cdf - exact) <= ERRORS * result.error + 1e-15)
    assert (result.sf[0], result.quantile(0.3), result.inputs["t0"]) == (1, 1, 1)
    mean, error = result.restricted_mean(with_error=True)
    waiting = integrate.quad(lambda t: math.asin(t**-0.5) / math.pi, 1, 4)[0]
    assert abs(mean - 1 - waiting) < ERRORS * error + 1e-9


def test_watching_at_given_times():
    # Sparre Andersen: a symmetric walk stays below 0 for 1, 2, 3 steps with these probabilities.
    result = first_passage(Process("min(t, s)"), 0, at=[1, 2, 3], rng=0)
    assert np.all(abs(result.sf - [1 / 2, 3 / 8, 5 / 16]) <= ERRORS * result.error + 1e-12)
    assert result.quantile(0.55) == 2
    mean, error = result.restricted_mean(with_error=True)
    assert abs(mean - (1 + 1 / 2 + 3 / 8)) <= ERRORS * error + 1e-12


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sides_of_a_band(sign):
    process = Process("min(t, s)", mean=f"{sign}*t").transformed(f"{sign}*x")
    t = np.linspace(0, 2, 401)
    result = first_passage(process, (-1, 1), t, rng=0)
    upper, lower = result.through("upper"), result.through("lower")
    # From the image series.
    for side, exact in ((upper, 0.84237887), (lower, 0.11400358)):
        assert abs(side.cdf[-1] - exact) < ERRORS * side.error[-1] + 1e-8
        assert integrate.simpson(side.pdf, x=t) == pytest.approx(side.cdf[-1], rel=1e-4)
    np.testing.assert_allclose(upper.cdf + lower.cdf, result.cdf, atol=1e-9)
    with pytest.raises(SymfptError, match="only the upper"):
        upper.through("lower")


def test_a_side_that_is_not_known_is_refused():
    single = first_passage(Process("matern32"), 2, 1, "hertz")
    assert single.through("upper") is single
    with pytest.raises(SymfptError, match="only the upper"):
        single.through("lower")
    with pytest.raises(SymfptError, match="choose 'upper' or 'lower'"):
        single.through("both")


def test_noise_in_the_tail_is_named():
    result = first_passage(Process("matern32"), 0, [1, 9], "montecarlo", paths=1000, rng=0)
    with pytest.warns(SymfptWarning, match="noise.*relative_to='sf'"):
        assert result.hazard.shape == (2,)
    with pytest.raises(SymfptError, match="relative_to has no effect"):
        first_passage(Process("matern32"), 0, 1, "hertz", relative_to="sf")


def test_the_restricted_mean_in_a_huge_window():
    result = first_passage(Process("min(t, s)"), (-1, 1), 1e8, rng=0)
    assert result.restricted_mean() == pytest.approx(1, rel=1e-6)
    rough = first_passage(Process("matern32"), 0, 400, "montecarlo", paths=200, rng=0)
    with pytest.warns(SymfptWarning, match="restricted mean"):
        rough.restricted_mean()
