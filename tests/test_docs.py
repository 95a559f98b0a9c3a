"""Every example in the manual runs, in an empty folder that has the demos.

A block after `<!-- file: NAME -->` is saved under that name, and one after `<!-- not run: REASON -->` is passed over.
"""

import re
import shlex
import sys
import types

import pytest

from agentqdc import cli
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- (file|not run): ([^\n]*?) -->\n+)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def run_command(line, monkeypatch):
    """In this process, which saves importing the libraries for every line."""
    monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
    with pytest.raises(SystemExit) as stopped:
        cli.main()
    assert not stopped.value.code, line


@by_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_command("agentqdc demo --copy", monkeypatch)
    monkeypatch.syspath_prepend(tmp_path)
    module = types.ModuleType(f"manual_{page.stem}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        marker, name, language, code = block.groups()
        if marker == "file":
            (tmp_path / name).write_text(code, encoding="utf-8")
        elif not marker and language == "python":
            exec(compile("\n" * text.count("\n", 0, block.start(4)) + code, page, "exec"), vars(module))
        elif not marker and language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("agentqdc "):
                    run_command(line, monkeypatch)


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@by_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
