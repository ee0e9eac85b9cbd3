import re
import threading

import pytest
import sympy
from sympy import Abs, Max, Min, Piecewise, Rational, cos, exp, pi, sqrt

from symfpt.errors import SymfptError
from symfpt.formula import limits
from symfpt.formula.parser import formula_text, parse_formula

TIMES = ("t", "s", "tau")
t, s, tau, H, ell, a = sympy.symbols("t s tau H ell a", real=True)


def real(name):
    return sympy.Symbol(name, real=True)


def parse(source, *given):
    return parse_formula(source, TIMES, given)


def refusal(source, *given):
    with pytest.raises(SymfptError) as caught:
        parse(source, *given)
    return str(caught.value)


SPELLINGS = {
    exp(-(tau**2) / (2 * ell**2)): [
        "exp(-tau**2/(2*ell**2))",
        "np.exp(-0.5 * (tau / ell) ^ 2)",
        "e^(−τ²/(2ℓ²))",
        "E**(-tau^2 / (2 ell^2))",
        " math.e ** {-½ τ²·ℓ⁻²}\r\n",
        "Exp[-tau^2\n  / (2 * \\\n ell^2)]",
    ],
    t ** (2 * H) + s ** (2 * H) - Abs(t - s) ** (2 * H): [
        "t^(2H) + s^{2H} - |t-s|^(2 H)",
        "t1^(2H) + t2^(2H)\n - abs(t1 - t2)^(2H)",
        "t_{1}^(2H) + t_2^(2H) - |t_1 - t_2|^(2H)",
        "t₁^(2H) + t₂^(2H) - |t₁ − t₂|^(2H)",
        "pow(t, 2H) + t'^(2H) - np.abs(t - t′)^(2H)",
    ],
    a**2 * (1 + tau) * exp(-tau): ["a^2 (1 + tau) exp(-tau)", "a²(1+τ)e^-τ"],
    cos(2 * pi * tau): ["cos(2πτ)", "cos(2 pi tau)", "cos(2*np.pi*tau)"],
    2 * Abs(Abs(t) - Abs(s)) * Abs(a): ["2||t| - |s|||a|"],
    Min(t, s) / Max(t, s): ["min(t, s)/max{t, s}", "np.minimum(t,s)/np.maximum(t,s)"],
    sqrt(3) * tau: ["√3*τ", "√(3)τ", "3^0.5*tau"],
    Piecewise((t, t < 1), (1, True)): [
        "Piecewise((t, t < 1), (1, t ≥ 1))",
        "np.where(t < 1, t, 1)",
        "t if not t >= 1 else 1",
    ],
    Piecewise((t, ((t > 0) & (t <= 1)) | sympy.Eq(s, 2)), (0, True)): [
        "t if t > 0 and t <= 1 or s == 2 else 0",
        "Piecewise((t, (t > 0) & (t <= 1) | ~(s != 2)), (0, True))",
        "Piecewise((t, Or(And(t > 0, Le(t, 1)), Eq(s, 2))), (0, True))",
    ],
    Piecewise((1, (s < t) & (t < a)), (0, True)): ["1 if s < t < a else 0"],
    -(t**2) + 512 + t / 2 + t / (a * s): ["-t^2 + 2^3^2 + t^1/2 + t/a/s"],
    t / 10 + Rational(1, 10**20): ["0.1t + 1e-20"],
}


@pytest.mark.parametrize(
    ("text", "expected"), [(text, key) for key, texts in SPELLINGS.items() for text in texts]
)
def test_formulas_as_people_type_them(text, expected):
    assert parse(text) == expected
    assert parse(formula_text(expected)) == expected


@pytest.mark.parametrize(
    ("text", "place", "remedy"),
    [
        ("t^2H", 3, "t^(2*H) or (t^2)*H"),
        ("t ^ 2 H", 6, "t ^(2*H) or (t ^ 2)*H"),
        ("1/2H", 3, "1/(2*H) or (1/2)*H"),
        ("1/t^2H", 5, "1/(t^2*H) or 1/t^(2*H) or (1/t^2)*H"),
        ("tau^2/2ell^2", 7, "tau^2/(2*ell^2) or (tau^2/2)*ell^2"),
        ("e^-tau/2", 6, "e^(-tau/2) or (e^-tau)/2"),
        ("e^-2 |t-s|", 5, "e^(-2*|t-s|)"),
        ("√3τ", 2, "√(3*τ) or (√3)*τ"),
        ("a(t+1)", 0, "a*(...)"),
        ("t (1-t)", 0, "t*(...)"),
        ("exp(-γ(t-s))", 5, "γ*(...)"),
        ("cos(ωt)", 4, "ω*t"),
        ("2*sin t", 2, "sin(t)"),
        ("sin^2(t)", 0, "sin(t)^2"),
        ("1 + epx(t)", 4, "Did you mean 'exp'?"),
        ("np.besel(0, t)", 0, "Did you mean 'bessel"),
        ("Log[2, t]", 0, "log(x, base)"),
        ("t\ns", 2, "line break"),
        ("1 000", 2, "operator is missing"),
        ("0x10", 1, "operator is missing"),
        ("0,5*t", 1, "0.5"),
        ("exp(-0,5*t)", 0, "0.5"),
        ("t^(0,5)", 2, "0.5"),
        ("exp(-(t)", 3, "never closed"),
        ("(t]", 2, "Expected ')'"),
        ("t +", 3, "found the end"),
        ("C = t", 2, "right-hand side"),
        ("t1*s", 3, "mixes names"),
        ("s + t'", 4, "mixes names"),
        ("2*(t < 1)", 1, "Piecewise"),
        ("Piecewise((t, t < 1))", 0, "(0, True)"),
        ("Piecewise((t, t < 1), (1, t > 1))", 0, "(0, True)"),
        ("Piecewise(t, 1)", 0, "pairs"),
        ("t + 1/0", 5, "finite"),
        ("t/(s - s)", 1, "finite"),
        ("log(0)", 0, "finite"),
        ("gamma(-1)", 0, "finite"),
        ("t*np.inf", 2, "finite"),
        ("sqrt(-1)", 0, "real"),
        ("asin(2)", 0, "real"),
        ("(-8)^(1/3)", 4, "real"),
    ],
)
def test_a_refusal_points_at_the_place_and_gives_the_remedy(text, place, remedy):
    message, _, caret = refusal(text).splitlines()
    assert remedy in message
    assert caret == " " * (4 + place) + "^"


@pytest.mark.parametrize(
    "text",
    [
        *("print(1)", "t.real", "np.os.system(1)", "(t).__class__", "lambda: 1", "t; s", "'t'"),
        *("__import__('pathlib').Path('ran').touch()", "open('ran', 'w')", "[t for t in s]", " "),
    ],
)
def test_python_is_refused_and_nothing_runs(text, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    refusal(text)
    assert not list(tmp_path.iterdir())
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("9**9**9**9", "limit is 1000"),
        ("(2*t)**(10**9)", "limit is 1000"),
        ("gamma(10**9)", "at most 171"),
        ("besselj(1e9, 1e9)", "at most 171"),
        ("1e999999999", "double precision"),
        ("exp(exp(exp(exp(9))))", "double precision"),
        ("sinh(1e300)", "double precision"),
        ("sqrt(99^999 + 1)", "400 digits"),
        ("(2^(1e300*t))^(1/t)", "400 digits"),
        ("exp(1e300*log(2))", "400 digits"),
        ("exp(0.876543211*log(189))", "400 digits"),
        ("exp(t*(1e300*log(2) + 1))", "400 digits"),
        ("exp(1e300*t*log(2))^(1/t)", "400 digits"),
        ("exp(1e300*pi*(log(2)/pi + log(3)/pi))", "400 digits"),
        ("((2*t)^(1e300*pi*t))^(1/(pi*t))", "400 digits"),
        ("Sum(t/k, (k, 1, 1e9))", "2,000 terms"),
        pytest.param("(" * 1000 + "t" + ")" * 1000, "32 levels", id="brackets"),
        pytest.param("-" * 1000 + "t", "32 levels", id="signs"),
        pytest.param("t^" * 1000 + "t", "32 levels", id="tower"),
        pytest.param("t+" * 10**6 + "t", "limit is 4,000", id="long"),
        pytest.param(f"Max({','.join(f't+a{k}' for k in range(200))})", "limit is 16", id="max"),
    ],
)
def test_limits(text, limit):
    assert limit in refusal(text)


@pytest.mark.parametrize("count", [60, 110])
def test_a_long_ordinary_formula_is_read_whatever_sympy_has_cached(count):
    text = "+".join(f"0.{k}7*exp(-0.0{k}3*t)*cos({k}.1*t+{k})" for k in range(1, count + 1))
    sympy.core.cache.clear_cache()
    assert len(parse(text).args) == len(parse(text).args) == count


@pytest.mark.parametrize("text", ["2^(-1e9*t)", "exp(-1e9*log(2)*t)", "0.189^(0.8765431*t)"])
def test_a_large_rate_is_no_huge_power(text):
    assert parse(text).has(t)


def test_a_build_that_runs_away_is_ended():
    def endless():
        while True:
            sympy.Add(t, s, evaluate=False)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "BASE_SECONDS", 0.05)
        with pytest.raises(SymfptError, match="too intricate"):
            limits.within_time(endless, 0)
    assert not [thread for thread in threading.enumerate() if thread.name == "symfpt formula"]


def test_text_with_a_long_fraction_reads_back():
    expression = parse("0.37^171*t")
    assert parse(formula_text(expression)) == expression == Rational(37, 100) ** 171 * t


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(t/0.189)^0.876543211", (2 / 0.189) ** 0.876543211),
        ("(t/1.758)^0.8191931*(t/0.51)^0.8191931", (4 / 1.758 / 0.51) ** 0.8191931),
        ("(sqrt(2*1.840354)*t/1.7)^1.840354", ((2 * 1.840354) ** 0.5 * 2 / 1.7) ** 1.840354),
    ],
)
def test_a_long_decimal_exponent_is_no_reason_to_refuse(text, value):
    assert float(parse(text).evalf(subs={t: 2})) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    "name", ["beta", "gamma", "zeta", "lambda", "N", "S", "E", "I", "Q", "np", "x", "k0", "y0"]
)
def test_names_that_other_tools_reserve_are_parameters(name):
    assert parse(f"{name}*t") == real(name) * t
    assert parse(f"{name}^2", name) == real(name) ** 2


def test_a_given_value_wins_over_other_meanings():
    assert parse("e^t*pi", "e", "π") == real("e") ** t * real("pi")
    assert parse("(t - t1)*s", "t1") == (t - real("t1")) * s
    assert parse("Δt", "Δt") == real("Deltat")
    assert parse("cos(ω₀t)", "omega0") == cos(real("omega0") * t)
    assert parse("gamma*gamma(a)", "gamma") == real("gamma") * sympy.gamma(a)
    assert "I0*(...)" in refusal("I0(1 + t)", "I0")
    assert "tau0" in refusal("exp(-|t - s|/tau)", "tau")


@pytest.mark.parametrize(("text", "variable"), [("1 + s", "t"), ("τ", "t"), ("x*t", "x")])
def test_a_time_that_the_formula_lacks_is_refused(text, variable):
    with pytest.raises(SymfptError, match=f"Write {variable} for the variable"):
        parse_formula(text, (variable,))


@pytest.mark.parametrize("name", ["E", "e", "pi", "sin", "sqrt", "if", "inf", "lambda"])
def test_text_keeps_parameters_apart_from_constants(name):
    expression = real(name) ** t + sympy.E * pi * sqrt(t)
    assert parse(formula_text(expression)) == parse(formula_text(expression), name) == expression


def test_sympy_expressions_are_rebuilt_by_name():
    t1, t2, length = sympy.Symbol("t1", positive=True), sympy.Symbol("t2"), sympy.Symbol("ℓ")
    source = 0.1 * sympy.sech((t1 - t2) / length) + sympy.Symbol("E") ** 2 + sympy.sinc(t1)
    assert parse(source) == parse("0.1*sech((t - s)/ell) + E^2 + sin(t)/t", "E")
    for expression in SPELLINGS:
        assert parse(expression) == expression


@pytest.mark.parametrize(
    ("source", "named"),
    [
        (sympy.Function("exp")(t), "'exp'"),
        (sympy.zeta(t), "'zeta'"),
        (sympy.Integral(t, t), "Integral"),
        (sympy.I * t, "ImaginaryUnit"),
        (sympy.oo * t, "Infinity"),
        (sympy.Symbol("a; import os"), "a; import os"),
        (Piecewise((t, t < 1)), "(0, True)"),
        (sympy.Pow(9, 9**9, evaluate=False), "limit is 1000"),
        (t < 1, "StrictLessThan"),
        (print, "builtin_function"),
    ],
    ids=lambda value: re.sub(r"\W", "", value) if isinstance(value, str) else "",
)
def test_unsupported_sympy_input_is_refused_by_name(source, named):
    assert named in refusal(source)


def test_sums_read_alike_from_text_and_from_sympy():
    k, count = sympy.symbols("k N")
    expected = parse("k*Sum(exp(-k*tau)/k^2, (k, 1, N))")
    assert {symbol.name for symbol in expected.free_symbols} == {"k", "tau", "N"}
    assert parse(k * sympy.Sum(exp(-k * tau) / k**2, (k, 1, count))) == expected
    assert parse("k*Sum[Exp[-k τ]/k², {k, 1, N}]") == expected
    assert parse(formula_text(expected)) == parse(expected) == expected
    assert parse("sum*t") == real("sum") * t


def test_the_mittag_leffler_function_takes_one_order_or_two():
    expected = parse("mittag_leffler(a, 1, -t)")
    assert parse("MittagLefflerE[a, -t]") == parse(formula_text(expected)) == expected
    assert parse(expected) == expected
    assert float(parse("mittag_leffler(2, -4)")) == pytest.approx(float(cos(2)), rel=1e-14)
