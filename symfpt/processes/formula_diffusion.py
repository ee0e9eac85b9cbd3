"""The stochastic equation of a formula that is proved to be a Markov covariance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symfpt.runtime.bound import PROBE_TIMES
from symfpt.support.arrays import Array

if TYPE_CHECKING:
    from symfpt.processes.formula_law import FormulaLaw


@dataclass(frozen=True)
class FormulaDiffusion:
    """A `Diffusion`. Its intensity is the jump in the covariance's slope across t = s."""

    law: "FormulaLaw"

    def intensity(self, t: Array) -> Array:
        # On t = s the two branches of |g(t) - g(s)| tie, and the other one gives the opposite sign.
        return abs(self.law.values("moments_at", 3, [t]))


def proved_diffusion(law: "FormulaLaw") -> FormulaDiffusion | None:
    """Return the equation, if SymPy proves that the covariance factors."""
    formulas = law.gaussian.formulas
    if formulas.markov:
        return FormulaDiffusion(law)
    if law.differentiable or not law.parameters or _has_memory(law):
        return None
    # The values of the parameters decide, as they do for fbm at H = 1/2.
    from symfpt.symbolic.replay import covariance_of
    from symfpt.symbolic.structure import factors

    return FormulaDiffusion(law) if factors(covariance_of(formulas, law.parameters)) else None


def _has_memory(law: "FormulaLaw") -> bool:
    """Look for a counterexample in numbers, which spares most formulas the import of SymPy."""
    early, middle, late = np.outer([0.375, 0.75, 1.125], PROBE_TIMES)
    with np.errstate(all="ignore"):
        whole, first, second = (
            law.bounded("covariance", s, t)
            for t, s in ((late, early), (middle, early), (late, middle))
        )
        excess = whole * law.bounded("variance", middle) - first * second
        return bool(np.any(abs(excess.approx) > 1e3 * excess.error))
