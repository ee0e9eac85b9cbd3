"""The built-in models. Each is a formula with parameter domains, derived like any other."""

from collections.abc import Mapping
from dataclasses import dataclass, field

POSITIVE = (0, float("inf"))
UNIT_SCALES = {"ell": 1, "sigma": 1}


@dataclass(frozen=True)
class Model:
    summary: str
    covariance: str
    domains: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # open intervals
    defaults: Mapping[str, float] = field(default_factory=dict)
    velocity_variance: str = ""

    @property
    def parameter_rules(self) -> str:
        rules = [
            (f"{low} < {name} < {high}" if high < POSITIVE[1] else f"{name} > {low}")
            + (f" (default {self.defaults[name]})" if name in self.defaults else "")
            for name, (low, high) in self.domains.items()
        ]
        return ", ".join(rules) or "none"


def _smoothed_variance(u: str) -> str:
    a = "(2*H + 2)"
    difference = f"({u} + delta)**{a} + Abs({u} - delta)**{a} - 2*{u}**{a} - 2*delta**{a}"
    return f"({difference})/(delta**2*{a}*(2*H + 1))"


def _oscillator() -> str:
    phase = "omega*tau"
    under, over = "sqrt(1 - zeta**2)", "sqrt(zeta**2 - 1)"
    ringing = f"exp(-zeta*{phase})*(cos({under}*{phase}) + zeta*sin({under}*{phase})/{under})"
    critical = f"(1 + {phase})*exp(-{phase})"
    # Two decaying exponentials, since exp * cosh overflows at long lags.
    fast = f"(zeta + {over})"
    creeping = f"({fast}*exp(-{phase}/{fast}) - exp(-{fast}*{phase})/{fast})/(2*{over})"
    return f"sigma**2*Piecewise(({ringing}, zeta < 1), ({creeping}, zeta > 1), ({critical}, True))"


_FBM = "(t**(2*H) + s**(2*H) - tau**(2*H))/2"
_SCALES = dict.fromkeys(UNIT_SCALES, POSITIVE)

MODELS = {
    "fbm": Model("Fractional Brownian motion; rough, so it has no rates", _FBM, {"H": (0, 1)}),
    "fbm_smoothed": Model(
        "The integral of fractional Gaussian noise averaged over a time delta",
        "({} + {} - {})/2".format(*map(_smoothed_variance, ("t", "s", "tau"))),
        {"H": (0, 1), "delta": POSITIVE},
    ),
    "fbm_baghram": Model(
        "The paths of fbm, with rates from the velocity variance fitted by Baghram et al.",
        _FBM,
        # From 0.94 up, the fit is not a valid variance until long after the step it stands for.
        {"H": (0.5, 0.94)},
        velocity_variance="-2.47 + 2.88*H**(-4.72)",
    ),
    "squared_exponential": Model(
        "Stationary, with analytic paths",
        "sigma**2*exp(-tau**2/(2*ell**2))",
        _SCALES,
        UNIT_SCALES,
    ),
    "matern32": Model(
        "Stationary, once differentiable",
        "sigma**2*(1 + sqrt(3)*tau/ell)*exp(-sqrt(3)*tau/ell)",
        _SCALES,
        UNIT_SCALES,
    ),
    "matern52": Model(
        "Stationary, twice differentiable",
        "sigma**2*(1 + sqrt(5)*tau/ell + 5*tau**2/(3*ell**2))*exp(-sqrt(5)*tau/ell)",
        _SCALES,
        UNIT_SCALES,
    ),
    "rational_quadratic": Model(
        "Stationary, with correlations that decay like tau**(-2*alpha)",
        "sigma**2*(1 + tau**2/(2*alpha*ell**2))**(-alpha)",
        {"alpha": POSITIVE} | _SCALES,
        {"alpha": 1} | UNIT_SCALES,
    ),
    "oscillator": Model(
        "A harmonic oscillator driven by white noise, with damping ratio zeta",
        _oscillator(),
        dict.fromkeys(("zeta", "omega", "sigma"), POSITIVE),
        {"omega": 1, "sigma": 1},
    ),
    "random_acceleration": Model(
        "The integral of Brownian motion", "Min(t, s)**2*(3*Max(t, s) - Min(t, s))/6"
    ),
    "excursion_set": Model(
        "A walk with correlated steps from cosmology; its time is the variance",
        "Min(t, s)*(3 - Min(t, s)/Max(t, s))/2",
    ),
}
