"""Codes for missing values are found whatever their value, and ordinary data raise no alarm."""

import numpy as np
import pytest

from symfpt.records.codes import missing_codes

RNG = np.random.default_rng(0)
WAVE = np.sin(np.arange(3000) / 8) + 0.6 * np.sin(np.arange(3000) / 19)


def spoilt(x, *codes, every=500):
    x = x.copy()
    for k, code in enumerate(codes):
        x[k + 7 :: every] = code
    return x


@pytest.mark.parametrize(
    ("x", "codes"),
    [
        (spoilt(WAVE, 27.5), ["27.5"]),
        (spoilt(WAVE, -7.77, every=2), ["-7.77"]),
        (spoilt(WAVE, 1e300), ["1e+300"]),
        (spoilt(WAVE, -999, every=5000), ["-999"]),
        (spoilt(1013 + WAVE, 0), ["0"]),
        (spoilt(WAVE, -888, 99, 999), ["-888", "99", "999"]),
        (spoilt(np.rint(180 + 110 * WAVE), 999), ["999"]),
        (spoilt(np.round(50 + 30 * WAVE, 1), 99, every=20), ["99"]),
        (spoilt(WAVE, 0, every=30), ["0"]),
        (np.where(np.arange(3000) % 6, 99, WAVE), ["99"]),
        (WAVE, []),
        (WAVE.clip(-1, 1), []),
        (np.sign(WAVE), []),
        (np.rint(2 * WAVE), []),
        (np.round(WAVE, 1), []),
        (RNG.poisson(0.7, 3000), []),
        (RNG.exponential(size=3000) * (RNG.random(3000) < 0.2), []),
        (np.arange(3000) % 17 + 0.0, []),
    ],
    ids=lambda value: "",
)
def test_codes(x, codes):
    assert [note.finding.split()[2] for note in missing_codes(x[None].astype(float))] == codes


def test_a_common_start_is_no_code():
    x = WAVE.reshape(30, 100).copy()
    x[:, 0] = 50
    assert not missing_codes(x)
