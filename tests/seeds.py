"""One switch for every seed, and the limits that statistical tests use.

`SYMFPT_SEED_SHIFT=3 pytest` draws other samples throughout. It moves each `rng=` or `--seed` given
to symfpt and each whole number given to `numpy.random.default_rng`. A test that hands a seed
straight to a method passes it through `shifted`.
"""

import os

from scipy.stats import norm

SHIFT = int(os.environ.get("SYMFPT_SEED_SHIFT", "0"))
# Only seeds below this move, so that a seed read back from a result repeats that result.
TYPED_SEEDS = 2**24
# The chance that one comparison of a correct result fails. The suite makes some thousands.
FALSE_ALARM = 1e-6
# How many standard errors that allows, and how many reported errors, which are 99% half-widths.
SIGMAS = float(norm.isf(FALSE_ALARM / 2))
ERRORS = SIGMAS / float(norm.isf(0.005))


def shifted(seed):
    is_typed = type(seed) is int and 0 <= seed < TYPED_SEEDS
    return seed + SHIFT * TYPED_SEEDS if is_typed else seed
