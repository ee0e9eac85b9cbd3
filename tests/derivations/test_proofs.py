import importlib
import re

import pytest
import sympy

from derivations import PROOFS, fbm
from derivations.page import FOLDER
from derivations.proof import ProofError
from symfpt.runtime import orthant
from symfpt.symbolic import gaussian

PAGES = sorted(FOLDER.glob("*.md"))


def prove(name):
    return importlib.import_module(f"derivations.{name}").prove()


@pytest.mark.parametrize("name", PROOFS)
def test_the_proof_holds_and_its_page_is_fresh(name):
    if prove(name).markdown() != (FOLDER / f"{name}.md").read_text(encoding="utf-8"):
        pytest.fail(f"derivations/{name}.md is stale. Run: python -m derivations.{name}")


def without_a_term(right, h, k, r, normal):
    return right - k * normal.phi(h) * normal.Phi((k - r * h) / sympy.sqrt(1 - r**2))


def swapped_means(right):
    return right._replace(mean1=right.mean2, mean2=right.mean1)


def other_velocity_covariance(right):
    return right | {fbm.bracket("v'", "v"): fbm.H * fbm.lag ** (2 * fbm.H - 2)}


# The proof, the function to spoil, its wrong result given the right one, and the step that objects.
DAMAGE = [
    ("conditioning", gaussian, "condition", lambda x, *_: x._replace(mean=-x.mean), "uncorrelated"),
    ("conditioning", gaussian, "two_crossings", swapped_means, "mu_1"),
    ("single_rate", gaussian, "positive_mean", lambda x, h, *_: x - h, "P(0)"),
    ("single_rate", gaussian, "single_rate", lambda x, *_: 2 * x, "single_rate"),
    ("pair_rate", gaussian, "positive_product", without_a_term, "partial_r F"),
    # This one has the right derivative, so only the boundary value can catch it.
    ("pair_rate", gaussian, "positive_product", lambda x, h, k, *_: x + h * k, "F(h, k, 0)"),
    ("positive_integral", orthant, "integral_form_product", lambda x, *_: 2 * x, "on the line"),
    ("small_lags", gaussian, "two_crossings", swapped_means, "mu_1"),
    ("appendix_d", fbm, "moments", other_velocity_covariance, "v' v"),
    ("misprints", fbm, "printed_n1", lambda x: x / fbm.Gamma, "the printed n1"),
]


@pytest.mark.parametrize(("name", "module", "function", "spoil", "step"), DAMAGE)
def test_a_wrong_formula_fails_its_proof(monkeypatch, name, module, function, spoil, step):
    right = getattr(module, function)
    monkeypatch.setattr(module, function, lambda *args: spoil(right(*args), *args))
    with pytest.raises(ProofError, match=re.escape(step)):
        prove(name)


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_github_accepts_the_mathematics(page):
    text = page.read_text(encoding="utf-8")
    assert "$$" not in text
    assert r"\operatorname" not in text
    for target, anchor in re.findall(r"\]\(([\w./]+)(?:#([\w-]+))?\)", text):
        assert (FOLDER / target).exists()
        assert not anchor or anchor in anchors(FOLDER / target)


def test_the_index_lists_every_page():
    index = (FOLDER / "README.md").read_text(encoding="utf-8")
    assert {f"{name}.md" for name in (*PROOFS, "paper")} == set(re.findall(r"\((\w+\.md)\)", index))
