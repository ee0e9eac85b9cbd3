"""The manual's examples run, print what it shows, and cover the public interface."""

import doctest
import inspect
import re
from decimal import Decimal

import matplotlib.pyplot as plt
import pytest

import symfpt
from docs.blocks import ROOT, images, outputs
from docs.refresh import GALLERY
from symfpt.cli import COMMANDS, build_parser
from tests.seeds import SHIFT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)
NUMBER = re.compile(r"(\+- )?(\d+\.\d*(?:e[-+]\d+)?)")


def text_of(*names):
    return "".join((ROOT / "docs" / name).read_text("utf-8") for name in names)


def assert_same_numbers(shown, printed):
    """Another processor draws other samples, so values may move a little, and errors more."""
    pairs = list(zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True))
    assert pairs
    for (is_error, expected), (_, found) in pairs:
        last_digit = 10.0 ** Decimal(expected).as_tuple().exponent
        slack = 1 if is_error else 0.02
        assert float(found) == pytest.approx(float(expected), rel=slack, abs=1.5 * last_digit)


def assert_rows_of_table(shown, printed):
    """The README shows some rows of an unseeded run, whose sampled columns are good to 0.004."""
    heading, *rows = (line.split() for line in shown.splitlines())
    lines = {words[0]: words for words in map(str.split, printed.splitlines()) if words}
    assert lines["t"] == heading
    for row in rows:
        assert list(map(float, lines[row[0]])) == pytest.approx(list(map(float, row)), abs=0.012)


@every_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for block, printed in outputs(page):
        if page.name == "README.md":
            assert_rows_of_table(block[2], printed)
        elif not (SHIFT and page in GALLERY):  # Other seeds make up other data.
            assert_same_numbers(block[2], printed)
    plt.close("all")
    if page in GALLERY:
        assert "\nassert " in page.read_text("utf-8")
        assert [image.name for image in images(page)] == [x.name for x in tmp_path.glob("*.png")]


def test_the_figure_of_the_ideas_shows_where_the_approximations_fail():
    from docs.ideas_figure import draw

    short, ringing = ([line.get_ydata()[-1] for line in axes.lines] for axes in draw().axes[2::3])
    assert short[1:] == pytest.approx([short[0]] * 2, abs=0.02)
    true, stratonovich, hertz = ringing
    assert hertz - true > max(0.1, abs(stratonovich - true))


@every_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_every_page_is_listed():
    for index, pages in ("README.md", (ROOT / "docs").glob("*.md")), ("docs/examples.md", GALLERY):
        listed = re.findall(r"^\| \[.*?\]\((.*?)\)", (ROOT / index).read_text("utf-8"), re.M)
        assert set(pages) <= {(ROOT / index).parent / name for name in listed}


def test_the_citation_has_this_version():
    assert f"\nversion: {symfpt.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_every_public_name_is_in_the_reference():
    for name in symfpt.__all__:
        assert f"`{name}" in text_of("reference.md")
        assert re.search(rf":: {name}\b", text_of("api.rst"))
    assert sorted(symfpt._HOMES) == symfpt.__all__


def public_objects():
    """Each public name and method. A method that several classes inherit comes once."""
    for name in symfpt.__all__:
        yield (value := getattr(symfpt, name))
        for member, method in inspect.getmembers(value, inspect.isroutine):
            is_ours = getattr(method, "__module__", None) and method.__module__.startswith("symfpt")
            if is_ours and callable(method) and not member.startswith("_"):
                yield method


every_public_object = pytest.mark.parametrize(
    "public", dict.fromkeys(public_objects()), ids=lambda public: public.__qualname__
)


@every_public_object
def test_docstrings_are_full(public):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(public), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert ">>> " in sections["Examples"]
    # Users never call the class of a result.
    if inspect.isclass(public) and public not in (symfpt.Process, symfpt.Rates):
        return
    signature = inspect.signature(public)
    entries = re.findall(r"^\S[^:\n]*", sections.get("Parameters", ""), re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(entries))) == set(signature.parameters) - {"self"}
    assert "Returns" in sections or signature.return_annotation is None


@every_public_object
def test_docstring_examples_run(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__qualname__, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert attempted and not failed


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_documented(command, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    flags = set(re.findall(r"--[a-z][a-z0-9-]*[a-z0-9]", capsys.readouterr().out)) - {"--help"}
    assert {flag for flag in flags if flag not in text_of("reference.md", "records.md")} == set()
