import numpy as np
import pytest

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.blocks import implied_rows
from symfpt.methods.montecarlo.correlation import Correlation
from symfpt.methods.montecarlo.embedding import embedded_factor
from symfpt.methods.montecarlo.factor import factorise, plain_factor
from tests.methods.montecarlo import laws

LAWS = {
    "gaussian": laws.GAUSSIAN,
    "matern52": laws.stationary(lambda u: (1 + u + u**2 / 3) * np.exp(-u)),
    "cauchy": laws.stationary(lambda u: (1 + u**2) ** -0.5),
    "band-limited": laws.stationary(np.sinc),
    "faint noise": laws.stationary(lambda u: np.cos(u) + 1e-6 * np.exp(-u)),
    "triangle": laws.stationary(lambda u: np.maximum(1 - u / 3, 0)),
    "fbm 0.1": laws.fbm(0.1),
    "fbm 0.95": laws.fbm(0.95),
    "smooth increments": laws.increments(lambda u: np.log1p(u**2)),
    "acceleration": laws.ACCELERATION,
}
GRIDS = {
    "short": np.linspace(0, 5, 401),
    "long": np.linspace(0, 150, 401),
    "logarithmic": np.geomspace(0.1, 1e4, 300),
}


def error_in_rows(law, times, blocks, rows):
    sd = np.sqrt(law.covariance(times, times))
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    exact = law.covariance(times[rows, None], times) * scale[rows, None] * scale
    return np.abs(implied_rows(blocks, rows) - exact).max()


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", LAWS)
def test_every_correlation_is_reproduced(name, grid):
    law, times = LAWS[name], GRIDS[grid]
    blocks = factorise(Correlation(law, times))
    assert error_in_rows(law, times, blocks, np.arange(len(times))) < 1e-5


@pytest.mark.parametrize("name", ["fbm 0.95", "gaussian", "cauchy"])
def test_the_recursion_agrees_with_the_plain_factor(name):
    matrix = Correlation(LAWS[name], np.linspace(0, 30, 513))
    blocks, (plain,) = factorise(matrix), plain_factor(matrix)
    assert len(blocks) > 1
    product = plain.readout @ plain.readout.T
    assert np.abs(implied_rows(blocks, np.arange(513)) - product).max() < 1e-6


@pytest.mark.parametrize(
    ("law", "window", "steps"),
    [
        (laws.fbm(0.8), 100, 8192),
        (laws.ACCELERATION, 10, 4096),
        (laws.GAUSSIAN, 1000, 8192),
        (LAWS["smooth increments"], 100, 32_768),
    ],
)
def test_long_grids_stay_accurate_and_small(law, window, steps):
    times = np.linspace(0, window, steps + 1)
    blocks = factorise(Correlation(law, times))
    rows = np.random.default_rng(0).integers(steps, size=30)
    assert error_in_rows(law, times, blocks, rows) < 2e-6
    assert sum(block.readout.size + block.transition.size for block in blocks) < 150 * steps


def test_tabulated_increments_match_the_law_even_at_a_kink():
    law = laws.increments(lambda u: u**1.6 + np.minimum(u, 0.7))
    matrix = Correlation(law, np.append(0, np.geomspace(1e-6, 1e6, 400)))
    assert np.isnan(matrix.table(np.array([0.7, 3.0]))).tolist() == [True, False]
    every = np.arange(401)
    assert np.abs(matrix.rows(every) - matrix.rows(every, exact=True)).max() < 1e-10


@pytest.mark.parametrize("name", ["triangle", "fbm 0.1", "fbm 0.95"])
def test_the_circulant_embedding_is_exact(name):
    law, times = LAWS[name], GRIDS["short"]
    blocks = embedded_factor(Correlation(law, times))
    assert error_in_rows(law, times, blocks, np.arange(len(times))) < 1e-10


def test_a_far_peak_that_thinning_misses_is_still_factored():
    law = laws.stationary(lambda u: np.exp(-50 * u) + 0.4 * np.exp(-50 * abs(u - 2900)))
    times = np.arange(3100.0)
    rows = np.arange(0, 3100, 37)
    assert error_in_rows(law, times, factorise(Correlation(law, times)), rows) < 1e-6


@pytest.mark.parametrize(
    "law",
    [
        laws.stationary(lambda u: np.exp(-(u**2.01))),
        laws.stationary(lambda u: 1.0 * (u < 1)),
        laws.stationary(lambda u: 1 + u),
        laws.fbm(1.1),
        laws.Law(lambda t, s: s - 1),
    ],
)
def test_an_indefinite_matrix_is_refused(law):
    with pytest.raises(SymfptError, match="not positive semidefinite"):
        factorise(Correlation(law, np.linspace(0, 10, 500)))


def test_a_covariance_that_is_not_finite_is_refused():
    law = laws.Law(lambda t, s: np.where(t - s > 5, np.nan, s))
    with pytest.raises(SymfptError, match="is nan at t ="):
        factorise(Correlation(law, np.linspace(0, 10, 100)))
