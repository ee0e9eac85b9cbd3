"""The error bounds of each arithmetic must hold, and must not be far too wide."""

import re
import threading
from pathlib import Path

import numpy as np
import pytest
from mpmath import mp

import symfpt
from symfpt import Process, crossing_rates
from symfpt.runtime.precise import MP, MP_LOCK, Precise
from symfpt.runtime.tracked import DERIVATIVE_BOUNDS
from symfpt.runtime.vector import DOUBLE_DOUBLES, DOUBLES

ORDERS = {"polygamma": [0, 1], "besselk": [0, 2, 1.7, -0.3], "besselj": [0, 1.7]}
RANGES = {"asin": 0.99, "acos": 0.99, "erfc": 20, "gamma": 30}


def as_mpf(value, index):
    if hasattr(value, "high"):
        return mp.mpf(value.high[index]) + np.broadcast_to(value.low, value.high.shape)[index]
    return mp.mpf(value[index])


@pytest.mark.parametrize("m", [DOUBLES, DOUBLE_DOUBLES], ids=["double", "double-double"])
@pytest.mark.parametrize("name", DERIVATIVE_BOUNDS)
def test_function_stays_within_its_bound(m, name):
    rng = np.random.default_rng(0)
    x = RANGES.get(name, 45) * 10 ** rng.uniform(-5, 0, 60)
    if name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "sech", "tanh", "atan", "erf"):
        x *= rng.choice([-1, 1], x.size)
    for order in ORDERS.get(name, [1] if name.startswith("bessel") else [None]):
        orders = [] if order is None else [order]
        with np.errstate(all="ignore"):
            result = m.function(name, *orders, m.number(x))
        with mp.workdps(45):
            for i in range(0, x.size, 3):
                exact = getattr(mp, name)(*orders, mp.mpf(x[i]))
                assert abs(as_mpf(result.value, i) - exact) <= result.error[i]
                assert result.error[i] <= 1e4 * m.unit * (abs(exact) + 1)


@pytest.mark.parametrize("m", [DOUBLES, DOUBLE_DOUBLES], ids=["double", "double-double"])
def test_cancellation_shows_in_the_bound(m):
    x = np.geomspace(1e-7, 10, 40)
    t = m.number(x)
    with np.errstate(all="ignore"):
        result = (m.power(1 + t, 3.5) + m.power(m.root((1 - t) ** 2), 3.5) - 2) / t**2
    with mp.workdps(60):
        for i, value in enumerate(map(mp.mpf, x)):
            exact = ((1 + value) ** 3.5 + abs(1 - value) ** 3.5 - 2) / value**2
            assert abs(as_mpf(result.value, i) - exact) <= result.error[i]
    assert result.error[0] > 1e13 * m.unit > 1e8 * result.error[-1]


@pytest.mark.parametrize("order", [0, 1, -2, 5])
def test_whole_order_bessel_series_matches_its_wronskian(order):
    with MP_LOCK, Precise(200) as m:
        for x in map(MP.mpf, (1e-9, 0.3, 17, 90)):
            k0, k1 = (m.apply("besselk", MP.mpf(order + step), x) for step in (0, 1))
            wronskian = MP.besseli(abs(order), x) * k1 + MP.besseli(abs(order + 1), x) * k0
            assert abs(x * wronskian - 1) < 1e-55


def test_limits_settle_vanish_or_run_away():
    def formulas(m, step):
        x = m.exact(step)
        return [(1 - m.function("cos", x)) / x**2, m.power(x, 0.25), -m.function("log", x)]

    with MP_LOCK, Precise(100) as m:
        settled, vanished, infinite = m.limits(formulas)
        assert abs(settled.value - 0.5) <= settled.error < 1e-28
        assert vanished.value == 0
        assert infinite.value == MP.inf


@pytest.mark.parametrize("method", ["__enter__", "__exit__"])
def test_an_interrupt_leaves_mpmath_free_for_other_threads(method, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    rates = crossing_rates(Process("matern32"), 1, backend="mpmath")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Precise, method, interrupt)
        rates.n2(1, 2)
    thread = threading.Thread(target=rates.n2, args=(1, 2), daemon=True)
    thread.start()
    thread.join(60)
    assert not thread.is_alive()


def test_every_change_of_precision_holds_the_lock():
    files = Path(symfpt.__file__).parent.rglob("*.py")
    unlocked = [x.name for x in files if re.search(r"^ +with Precise", x.read_text("utf-8"), re.M)]
    assert unlocked == [], "Write: with MP_LOCK, Precise(bits)"
