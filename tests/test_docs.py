"""The manual says what the product does."""

import re
import shlex
import sys
import tomllib

import pytest
import typer.main

from hil.cli import build_app
from hil.rig.load import rig_from_tables
from hil.rig.shipped import shipped_rigs
from scripts.write_reference import regenerated
from tests.support import ROOT, hil

PAGES = [
    ROOT / "README.md",
    *(path for top in ("docs", "calibration", "firmware") for path in (ROOT / top).rglob("*.md")),
]
each_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"```(?:{language})\n(.*?)```", page.read_text("utf-8"), re.S)


def hil_commands(text):
    lines = (line.removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines())
    parts = (part.strip() for line in lines for part in line.split("&&"))
    return [shlex.split(part, comments=True)[1:] for part in parts if part.startswith("hil ")]


def test_the_references_are_up_to_date():
    stale = [path.name for path, text in regenerated() if text != path.read_text("utf-8")]
    assert stale == [], "run  python scripts/write_reference.py"


@each_page
def test_commands_marked_sh_run(page, tmp_path, monkeypatch):
    """The demos among them have tests of their own."""
    monkeypatch.chdir(tmp_path)
    for arguments in hil_commands("\n".join(blocks(page, "sh"))):
        if arguments[0] != "demo":
            result = hil(*arguments)
            assert result.code == 0, (arguments, result.err)


@each_page
def test_commands_that_need_hardware_or_data_at_least_parse(page):
    for arguments in hil_commands("\n".join(blocks(page, "sh|console"))):
        command = typer.main.get_command(build_app())
        while hasattr(command, "commands"):
            command, arguments = command.commands[arguments[0]], arguments[1:]
        assert command.make_context("hil", arguments).args == []


@each_page
def test_rigs_load_and_fragments_are_toml(page, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for text in blocks(page, "toml"):
        tables = tomllib.loads(text)
        if {"signals", "rules", "outputs"} <= set(tables) and "mylab" not in text:
            assert rig_from_tables(tables).rules


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_leads_to_every_page_and_every_rig_has_one():
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = [path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md")]
    assert [page for page in pages if page not in readme] == []
    rigs = [name for name, path in shipped_rigs().items() if path.parent.name == "rigs"]
    assert [name for name in rigs if f"docs/rigs/{name}.md" not in pages] == []
