import contextlib
import io
import re
import shutil
import subprocess

import pytest
import sympy

import symfpt
from symfpt.cli import main
from symfpt.kernels.document import Section, render
from symfpt.kernels.latex import latex_label
from symfpt.symbolic import gaussian


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("sin(tau)/tau", {}),
        ("fbm_smoothed", {"H": 0.7, "delta": 0.25}),
    ],
)
def test_expressions_evaluate_to_the_kernels(formula, values):
    derivation = symfpt.derive(formula)
    rates = symfpt.crossing_rates(symfpt.Process(formula, **values), 0.5)
    point = {
        sympy.Symbol(name): sympy.Float(x)
        for name, x in (values | {"t": 3, "s": 1, "b": 0.5}).items()
    }
    assert float(derivation.n1.subs(point)) == pytest.approx(rates.n1(3), rel=1e-9)
    assert float(derivation.n2.xreplace(point).evalf()) == pytest.approx(rates.n2(1, 3), rel=1e-9)


def test_conditional_moments_of_random_acceleration():
    t, b, mu = sympy.symbols("t b mu")
    derivation = symfpt.derive(symfpt.Process("random_acceleration", mean="mu*t", mu=1))
    assert sympy.simplify(derivation.conditional_mean - (3 * (b - mu * t) / (2 * t) + mu)) == 0
    assert derivation.conditional_variance == t / 4
    assert derivation.pair_covariance.is_symmetric()
    assert derivation.pair_mean.shape == (2, 1)


def shown_equations(derivation):
    return {
        str(left): right for section in derivation._sections for left, right in section.equations
    }


@pytest.mark.parametrize(
    ("covariance", "mean"),
    [
        ("excursion_set", "t/5"),
        ("exp(-tau**2)*cos(2*tau)", "sin(t)/(1 + t**2) + t"),
        ("Sum(exp(-k*tau**2)/k**2, (k, 1, 3))", 0),
    ],
)
def test_the_printed_steps_lead_to_the_rates(covariance, mean):
    process = symfpt.Process(covariance, mean=mean)
    equations = shown_equations(symfpt.derive(process))
    known = {"t": 1.7, "s": 0.6, "tau": 1.1, "b": 0.5, "ell": 1, "sigma": 1}

    def value(name, time=None):
        if name in known:
            return known[time if time and name == "t" else name]
        if name in equations:
            formula = equations[name]
        elif f"{name}**2" in equations:
            formula = sympy.sqrt(equations[f"{name}**2"])
        else:
            return value(name.replace("(s)", "(t)"), "s")
        numbers = {x: sympy.Float(value(x.name, time)) for x in formula.free_symbols}
        for named, explicit in zip(gaussian.BY_NAME, gaussian.EXPLICIT, strict=True):
            formula = formula.replace(named, explicit)
        return float(formula.xreplace(numbers).evalf())

    assert value("n_2") == pytest.approx(symfpt.crossing_rates(process, 0.5).n2(0.6, 1.7), rel=1e-9)


def test_short_conditional_moments_are_shown_in_the_process_own_terms():
    text = str(symfpt.derive("random_acceleration"))
    assert "sigma_v2**2 = t*(-s + t)/(-s + 4*t)" in text
    two_crossings = str(symfpt.derive("exp(-tau**2/2)")).partition("Two crossings")[2]
    assert "mu_v1 = b*tau*exp(-tau**2/2)/(1 + exp(-tau**2/2))" in two_crossings
    assert "<" not in two_crossings


def test_the_step_from_a_spectrum_comes_first():
    text = str(symfpt.derive(symfpt.Process.from_spectrum("exp(-f**2/2)", "rad/s")))
    assert text.index("S(f) = exp(-f**2/2)") < text.index("<x(t) x(s)> = ")


GREEK = ["Ω_alarm²·exp(−τ²/ℓ₁²)·cos(ω₀·τ)", "--mean", "λ·erfcx(t)"]


@pytest.fixture(scope="module")
def greek_latex():
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["derive", *GREEK, "--format", "latex"]) == 0
    return printed.getvalue()


def test_latex_is_a_whole_document_in_ascii(greek_latex):
    assert greek_latex.isascii()
    assert r"\Omega_{\mathit{alarm}}" in greek_latex
    assert re.search(r"(?s)\\documentclass.*\\begin\{document\}.*\\section", greek_latex)
    assert greek_latex.count("{") == greek_latex.count("}")
    assert greek_latex.count(r"\left") == greek_latex.count(r"\right")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_alone_and_as_input_and_fits_the_page(greek_latex, tmp_path):
    (tmp_path / "alone.tex").write_text(greek_latex)
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath}\begin{document}\input{alone}"
        r"\typeout{still going}\end{document}"
    )
    alone, paper = (
        subprocess.run(
            ["pdflatex", "-interaction=nonstopmode", name], cwd=tmp_path, capture_output=True
        )
        for name in ("alone.tex", "paper.tex")
    )
    assert alone.returncode == paper.returncode == 0
    assert b"Overfull" not in alone.stdout
    assert b"still going" in paper.stdout


def test_text_never_becomes_a_latex_command():
    latex = render(r"\input{x} 50% ζ", [Section("", "a_b & $c$")], "latex")
    assert r"\textbackslash{}input\{x\} 50\% zeta" in latex
    assert r"a\_b \& \$c\$" in latex
    assert r"\input" not in latex_label(r"\input{x}")


def test_documents_render_in_each_style():
    derivation = symfpt.derive("squared_exponential")
    assert "<v(t) v(t)> = sigma**2/ell**2" in str(derivation)
    assert r"\frac{\sigma^{2}}{\ell^{2}}" in derivation._repr_markdown_()
    latex = derivation.render("latex")
    assert latex.startswith(r"\section*{Up-crossing rates of squared\_exponential}")
    assert latex.count("{") == latex.count("}")


@pytest.mark.parametrize("formula", ["fbm", "exp(-tau/ell)", "(t**(2*H) + s**(2*H) - tau**1.5)/2"])
def test_rough_formulas_are_refused_without_values(formula):
    with pytest.raises(symfpt.SymfptError, match="rough"):
        symfpt.derive(formula)
