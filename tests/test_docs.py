"""Every example runs: the scripts, the docstrings, and the code blocks of the manual."""

import ast
import codecs
import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import streamsketch

from .support import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CLUSTER_EXAMPLES = ("dask_frame", "spark_frame")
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


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem in CLUSTER_EXAMPLES))
        for path in sorted((ROOT / "examples").glob("*.py"))
    ],
)
def test_an_example_runs_and_its_own_checks_hold(script):
    printed = python(script, timeout=600).stdout
    assert printed
    assert ("resuming at offset" in printed) == (script.stem == "checkpoint")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_quickstart_counts_a_given_file(tmp_path, encoding):
    (tmp_path / "text").write_text("ёж ёж \u0435\u0308ж кот\r\n" * 100, encoding)
    printed = python(ROOT / "examples" / "quickstart.py", tmp_path / "text").stdout
    assert re.search(r"1  ёж +270 +270 to 270 +270\n +2  кот +90 +90 to 90 +90\n", printed)


@pytest.mark.parametrize(
    ("data", "message"),
    [("café".encode("latin-1"), "byte 3"), (b"a\0b\0", "NUL"), (codecs.BOM_UTF8, "no words")],
)
def test_the_quickstart_does_not_guess_at_a_file(tmp_path, data, message):
    (tmp_path / "text").write_bytes(data)
    assert (
        message
        in python(ROOT / "examples" / "quickstart.py", tmp_path / "text", check=False).stderr
    )


def test_docstring_examples(engine):
    """Public classes give the package as their module, so doctest would not look inside them."""
    runner = doctest.DocTestRunner()
    for module in map(importlib.import_module, MODULES):
        for node in ast.walk(ast.parse(inspect.getsource(module))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                text, name = ast.get_docstring(node) or "", getattr(node, "name", "")
                place = module.__file__, getattr(node, "lineno", 0)
                runner.run(doctest.DocTestParser().get_doctest(text, vars(module), name, *place))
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
