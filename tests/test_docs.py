"""The manual's examples run, print what it shows, and cover the public interface."""

import re
import shlex
from pathlib import Path

import pytest

import symfpt
from symfpt.cli import COMMANDS, build_parser, main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(*names):
    return "".join((ROOT / "docs" / name).read_text("utf-8") for name in names)


def numbers_in(text):
    return [float(number) for number in re.findall(r"\d+\.\d*(?:e-\d+)?", text)]


@every_page
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    printed = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(compile(block, page.name, "exec"), {})
        elif language == "text":
            assert numbers_in(printed) == pytest.approx(numbers_in(block), rel=0.02, abs=2e-4)
        else:
            for line in re.findall(r"^symfpt (.*)", block, re.MULTILINE):
                assert main(shlex.split(line)) == 0
        printed = capsys.readouterr().out


@every_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_every_public_name_is_documented_and_importable():
    for name in symfpt.__all__:
        assert f"`{name}" in text_of("reference.md")
        assert getattr(symfpt, name).__doc__
    assert sorted(symfpt._HOMES) == symfpt.__all__


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_documented(command, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    flags = set(re.findall(r"--[a-z][a-z0-9-]*[a-z0-9]", capsys.readouterr().out)) - {"--help"}
    assert {flag for flag in flags if flag not in text_of("reference.md", "records.md")} == set()
