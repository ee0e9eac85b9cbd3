"""The built-in models. Each is a description with parameter domains, treated like any other."""

from collections.abc import Collection

from symfpt.errors import SymfptError
from symfpt.processes.arguments import CovarianceLike, is_function
from symfpt.processes.curves import as_text
from symfpt.processes.description import CovarianceFormula, Description
from symfpt.processes.spectra.description import SpectrumFormula

POSITIVE = (0, float("inf"))
UNIT_SCALES = {"ell": 1, "sigma": 1}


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
_FULLY_DEVELOPED = "5*Hs**2*exp(-5/(4*(f*Tp)**4))/(16*Tp**4*f**5)"
_PEAK_WIDTH = "Piecewise((0.07, f*Tp <= 1), (0.09, True))"

_ROWS: list[Description] = [
    CovarianceFormula(
        "sigma**2*Min(t, s)",
        model="brownian",
        summary="Brownian motion from 0; rough, so it has no rates",
        domains={"sigma": POSITIVE},
        defaults={"sigma": 1},
    ),
    CovarianceFormula(
        "sigma**2*Min(t, s)*(T - Max(t, s))/T",
        last_time="T",
        model="brownian_bridge",
        summary="Brownian motion from 0 that is back at 0 at the time T, where it ends",
        domains=dict.fromkeys(("T", "sigma"), POSITIVE),
        defaults={"T": 1, "sigma": 1},
    ),
    CovarianceFormula(
        "sigma**2*exp(-tau/ell)",
        model="ornstein_uhlenbeck",
        summary="Stationary, Markov and rough; ell is the relaxation time",
        domains=_SCALES,
        defaults=UNIT_SCALES,
    ),
    CovarianceFormula(
        _FBM,
        model="fbm",
        summary="Fractional Brownian motion; rough, so it has no rates",
        domains={"H": (0, 1)},
    ),
    CovarianceFormula(
        "({} + {} - {})/2".format(*map(_smoothed_variance, ("t", "s", "tau"))),
        model="fbm_smoothed",
        summary="The integral of fractional Gaussian noise averaged over a time delta",
        domains={"H": (0, 1), "delta": POSITIVE},
    ),
    CovarianceFormula(
        _FBM,
        velocity_variance="-2.47 + 2.88*H**(-4.72)",
        model="fbm_baghram",
        summary="The paths of fbm, with rates from the velocity variance fitted by Baghram et al.",
        # From 0.94 up, the fit is not a valid variance until long after the step it stands for.
        domains={"H": (0.5, 0.94)},
    ),
    CovarianceFormula(
        "sigma**2*exp(-tau**2/(2*ell**2))",
        model="squared_exponential",
        summary="Stationary, with analytic paths",
        domains=_SCALES,
        defaults=UNIT_SCALES,
    ),
    CovarianceFormula(
        "sigma**2*(1 + sqrt(3)*tau/ell)*exp(-sqrt(3)*tau/ell)",
        model="matern32",
        summary="Stationary, once differentiable",
        domains=_SCALES,
        defaults=UNIT_SCALES,
    ),
    CovarianceFormula(
        "sigma**2*(1 + sqrt(5)*tau/ell + 5*tau**2/(3*ell**2))*exp(-sqrt(5)*tau/ell)",
        model="matern52",
        summary="Stationary, twice differentiable",
        domains=_SCALES,
        defaults=UNIT_SCALES,
    ),
    CovarianceFormula(
        "sigma**2*(1 + tau**2/(2*alpha*ell**2))**(-alpha)",
        model="rational_quadratic",
        summary="Stationary, with correlations that decay like tau**(-2*alpha)",
        domains={"alpha": POSITIVE} | _SCALES,
        defaults={"alpha": 1} | UNIT_SCALES,
    ),
    CovarianceFormula(
        _oscillator(),
        model="oscillator",
        summary="A harmonic oscillator driven by white noise, with damping ratio zeta",
        domains=dict.fromkeys(("zeta", "omega", "sigma"), POSITIVE),
        defaults={"omega": 1, "sigma": 1},
    ),
    CovarianceFormula(
        "Min(t, s)**2*(3*Max(t, s) - Min(t, s))/6",
        model="random_acceleration",
        summary="The integral of Brownian motion",
    ),
    CovarianceFormula(
        "Min(t, s)*(3 - Min(t, s)/Max(t, s))/2",
        model="excursion_set",
        summary="A walk with correlated steps from cosmology; its time is the variance",
    ),
    SpectrumFormula(
        f"{_FULLY_DEVELOPED}*gamma**exp(-(f*Tp - 1)**2/(2*{_PEAK_WIDTH}**2))",
        variance="Hs**2/16",
        unit="Hz",
        model="jonswap",
        summary="A wind sea with the significant wave height Hs and the peak period Tp",
        domains=dict.fromkeys(("Hs", "Tp", "gamma"), POSITIVE),
        defaults={"gamma": 3.3},
    ),
    SpectrumFormula(
        _FULLY_DEVELOPED,
        unit="Hz",
        model="pierson_moskowitz",
        summary="A fully developed sea, with the variance Hs**2/16 and the peak period Tp",
        domains=dict.fromkeys(("Hs", "Tp"), POSITIVE),
    ),
    SpectrumFormula(
        "S0*(omega_g**4 + (2*zeta_g*omega_g*f)**2)"
        "/((omega_g**2 - f**2)**2 + (2*zeta_g*omega_g*f)**2)",
        unit="rad/s",
        sides=2,
        model="kanai_tajimi",
        summary="Ground acceleration: white noise of two-sided density S0 through soil; rough",
        domains=dict.fromkeys(("S0", "omega_g", "zeta_g"), POSITIVE),
        defaults={"S0": 1},
    ),
]
MODELS = {row.model: row for row in _ROWS}


def read_covariance(covariance: CovarianceLike, given: Collection[str]) -> Description:
    """Read a model's name, a formula or a function."""
    if is_function(covariance):
        from symfpt.processes.numeric.function_law import CovarianceFunction
        from symfpt.processes.numeric.user_function import UserFunction

        return CovarianceFunction(UserFunction("covariance", covariance))
    if getattr(covariance, "ndim", 0) == 2:
        raise SymfptError("The covariance is a matrix. Call Process.from_matrix(t, covariance).")
    text = as_text("covariance", covariance, ("t", "s", "tau"), given)
    return MODELS.get(text) or CovarianceFormula(text)
