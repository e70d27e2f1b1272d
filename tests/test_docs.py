"""The examples in the docstrings, and the code blocks of the manual, all run."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import streamsketch

from .support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    "streamsketch",
    *(
        module.name
        for module in pkgutil.walk_packages(streamsketch.__path__, "streamsketch.")
        if "native" not in module.name
    ),
]


def blocks(page, language):
    return re.findall(
        f"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def test_docstring_examples(engine):
    """Read from the source, so that an example runs once, however many classes share it."""
    runner = doctest.DocTestRunner()
    for module in map(importlib.import_module, MODULES):
        for node in ast.walk(ast.parse(inspect.getsource(module))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                text, name = ast.get_docstring(node) or "", getattr(node, "name", "")
                place = module.__file__, getattr(node, "lineno", 0)
                test = doctest.DocTestParser().get_doctest(text, vars(module), name, *place)
                if test.examples:  # Each run searches for readline, which is slow under Wine.
                    runner.run(test)
    assert runner.failures == 0
    assert runner.tries > 50


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_pages_code_prints_what_its_comments_say(engine, page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, str(page), "exec"), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
