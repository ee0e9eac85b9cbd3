import subprocess
import sys

import pytest

from symfpt.errors import SymfptError
from symfpt.formula.names import canonical_name
from symfpt.support.text import suggestion


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("H", "H"),
        (" ζ ", "zeta"),
        ("ℓ", "ell"),
        ("λ", "lambda"),
        ("lambda_", "lambda"),
        ("\N{MICRO SIGN}", "mu"),
        ("\N{OHM SIGN}", "Omega"),
        ("ϵ", "epsilon"),
        ("ω₀", "omega0"),
        ("τ_c", "tau_c"),
        ("𝐻", "H"),
    ],
)
def test_canonical_name(typed, name):
    assert canonical_name(typed) == name
    assert canonical_name(name) == name


@pytest.mark.parametrize(
    "typed", ["", "_", "_a", "a__", "2a", "a b", "a.b", "a\nb", "σ²", "é", "a" * 65, None]
)
def test_bad_names_are_refused(typed):
    with pytest.raises(SymfptError, match="name"):
        canonical_name(typed)


def test_suggestion():
    assert suggestion("matern23", ["fbm", "matern32", "matern52"]) == " Did you mean 'matern32'?"
    assert suggestion("oscilator", ["fbm", "oscillator"]) == " Did you mean 'oscillator'?"
    assert suggestion("h", ["H", "delta"]) == " Did you mean 'H'?"
    assert suggestion("banana", ["H", "delta"]) == ""
    assert suggestion("H", []) == ""


def test_names_and_values_do_not_import_sympy():
    code = "import sys, symfpt.formula.values; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
