"""Proofs of structure in a covariance."""

import sympy

from symfpt.symbolic.moments import Moments
from symfpt.symbolic.nodes import LAG, S, T

# Factoring is quick only on short expressions.
LONGEST_FACTORED = 40


def is_markov(moments: Moments) -> bool:
    """Whether the covariance is proved to factor as h1(earlier time) h2(later time)."""
    covariance = moments.between[0].xreplace({LAG: T - S})
    if sympy.count_ops(covariance) > LONGEST_FACTORED:
        return False
    return sympy.separatevars(covariance, [T, S], dict=True) is not None
