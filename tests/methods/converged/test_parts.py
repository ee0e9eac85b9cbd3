"""The pieces of the samplers, each against a direct calculation."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import symfpt
from symfpt.methods.converged.correlations import correlation_matrix
from symfpt.methods.converged.curve import Spline
from symfpt.methods.converged.factor import split, square_root
from symfpt.methods.converged.points import Nets, normal_table
from symfpt.methods.converged.steps import Steps
from symfpt.processes.posing import pose


def test_scrambled_points_are_nets_and_blocks_join_up():
    rng = np.random.default_rng(0)
    nets = Nets(rng, 4, 20)
    whole = nets.block(slice(1, 2), 0, 256, rng)
    assert (np.sort(whole >> 8, axis=1) == np.arange(256)).all()
    assert np.unique((whole[0] >> 12) * 16 + (whole[1] >> 12)).size == 256
    np.testing.assert_array_equal(nets.block(slice(1, 2), 192, 64, rng), whole[:, 192:])
    assert (nets.block(slice(2, 3), 0, 256, rng) != whole).mean() > 0.99


def test_tabulated_deviates_have_normal_moments():
    table = normal_table().astype(float)
    moments = [np.mean(table**power) for power in (1, 2, 3, 4)]
    np.testing.assert_allclose(moments, [0, 1, 0, 3], atol=2e-4)


def test_the_line_and_the_remainder_add_up_to_the_correlations():
    t = np.linspace(0, 10, 150)
    matrix = np.exp(-((t - t[:, None]) ** 2) / 2)
    line, remainder = split(square_root(matrix.copy()), np.ones(t.size))
    assert remainder.shape[1] < 40
    assert (line > 0).all()
    np.testing.assert_allclose(np.outer(line, line) + remainder @ remainder.T, matrix, atol=1e-10)


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(symfpt.SymfptError, match="not positive semidefinite"):
        square_root(np.array([[1, 0.9, 0.0], [0.9, 1, 0.9], [0.0, 0.9, 1]]))


def test_tabulated_increments_give_the_same_correlations():
    law = pose(symfpt.Process("fbm_smoothed", H=0.3, delta=0.1), 1, 1).law
    t = np.append(0, np.geomspace(1e-4, 100, 300))
    deviation = np.sqrt(law.covariance(t, t))
    expected = law.covariance(t[1::7, None], t[1:]) / deviation[1::7, None] / deviation[1:]
    matrix = correlation_matrix(law, t, deviation)
    np.testing.assert_allclose(matrix[1::7, 1:], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("correlation", "before", "after"), [(0.99, 6.0, 6.1), (0.999, 2.0, 0.5), (-0.5, 1.0, 1.0)]
)
def test_steps_cross_with_the_right_probability(correlation, before, after):
    spread = np.sqrt(1 - correlation**2)
    rows = np.array([[1.0, 0.0], [correlation, spread]])
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((2, 20000), dtype=np.float32)
    _, weights = Steps(rows, np.array([[before, after]])).impose(normals, rng.random((3, 20000)))
    first, second = rows @ normals
    assert (first <= before + 1e-5).all()
    assert (second >= after - 1e-5).all()

    def density(x):
        return norm.pdf(x) * norm.cdf((before - correlation * x) / spread)

    assert weights.mean() == pytest.approx(quad(density, after, after + 6, epsabs=0)[0], rel=3e-3)


def test_the_spline_is_accurate_and_never_turns_back():
    x, fine = np.linspace(0, 3, 16), np.linspace(0, 3, 1001)
    value, slope = Spline.through(x, -np.expm1(-x), 1.0)(fine)
    np.testing.assert_allclose(value, -np.expm1(-fine), atol=3e-5)
    np.testing.assert_allclose(slope, np.exp(-fine), atol=1e-3)
    assert (np.diff(Spline.through(x, 1.0 * (x > 1), None)(fine)[0]) >= 0).all()
