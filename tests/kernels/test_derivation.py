import pytest
import sympy

import symfpt


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("squared_exponential", {"ell": 2, "sigma": 1}),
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
