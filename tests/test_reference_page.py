"""docs/reference.md is up to date, and describes every public name, member and parameter."""

import doctest
import inspect
import re
import runpy
from collections.abc import Mapping

import pytest

import streamsketch

from .support import ROOT

PAGE = (ROOT / "docs" / "reference.md").read_text("utf-8")
_, *PARTS = re.split(r"^#{2,4} (.*)\n", PAGE, flags=re.MULTILINE)
ENTRIES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))

PUBLIC = {name: getattr(streamsketch, name) for name in streamsketch.__all__} | {
    f"{module}.{name}": item
    for module in ("dask", "spark")
    for name, item in vars(getattr(streamsketch, module)).items()
    if not name.startswith("_")
    and getattr(item, "__module__", "") == f"streamsketch.{module}"
    and callable(item)
}
CLASSES = {name: item for name, item in PUBLIC.items() if inspect.isclass(item)}

OPERATORS = {
    "__add__": r"a \+ b",
    "__iadd__": r"a \+= b",
    "__radd__": r"sum\(\w+\)",
    "__sub__": "a - b",
    "__isub__": "a -= b",
    "__neg__": "-a",
    "__mul__": r"a \* c",
    "__rmul__": r"c \* a",
    "__imul__": r"a \*= c",
    "__truediv__": "a / c",
    "__itruediv__": "a /= c",
    "__eq__": "a == b",
    "__hash__": r"hash\(a\)",
    "__getitem__": r"\w+\[\w+\]",
    "__setitem__": r"\w+\[\w+\] = \w+",
    "__delitem__": r"del \w+\[\w+\]",
    "__contains__": r"\w+ in \w+",
    "__len__": r"len\(\w+\)",
    "__iter__": r"iter\(\w+\)",
}

# A TopKSketch ignores these two, so its help leaves them out, and that of `Sketch` says so.
IGNORED = {"TopKSketch.update_many": {"threads"}, "TopKSketch.query": {"method"}}


def anchor(heading):
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def labels(entry):
    """The names with which the entry's bullets open."""
    heads = re.findall(r"^- ((?:`[^`]+`(?:, )?)+).*: \S", entry, re.MULTILINE)
    return {name for head in heads for name in re.findall("`([^`]+)`", head)}


def members(cls):
    names = {*dir(cls), *inspect.get_annotations(cls)} - {*dir(Exception)}
    return sorted(name for name in names if not name.startswith("_"))


def described_under(owner, name):
    """The heading of the entry that describes a member, following the class's link to it."""
    link = re.search(rf"\[`{name}`\]\(#(\w+)\)", ENTRIES[owner])
    return next(heading for heading in ENTRIES if anchor(heading) == link[1]) if link else owner


def test_the_page_is_what_the_docstrings_give():
    page = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["page"]()
    assert page.splitlines() == PAGE.splitlines(), "run: python docs/make_reference.py"


def test_no_two_headings_share_an_anchor():
    assert len({anchor(heading) for heading in PARTS[::2]}) == len(PARTS[::2])


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_an_entry_and_a_row_in_the_index(name):
    assert PUBLIC[name].__doc__
    assert name in ENTRIES
    assert f"[`{name}`](#{anchor(name)})" in ENTRIES["Index"]


def test_the_command_line_and_the_cluster_functions_are_described():
    assert "python -m streamsketch FILE" in ENTRIES["Command line"]
    assert {"dask.sketch", "spark.sketch"} <= PUBLIC.keys()


@pytest.mark.parametrize("owner", CLASSES)
def test_every_member_of_a_class_is_described_in_its_own_words(owner):
    cls = CLASSES[owner]
    for name in members(cls):
        item, heading = getattr(cls, name, None), described_under(owner, name)
        if item is None:  # Set on each instance, and so described by the class.
            assert name in labels(ENTRIES[owner].partition("**Attributes**")[2]), name
        elif item is getattr(Mapping, name, None):
            assert f"`{name}`" in ENTRIES[owner]
        else:
            assert item.__doc__, name
            assert item.__doc__ != type(item).__doc__, name
            first_line = item.__doc__.splitlines()[0]
            shown = ENTRIES[heading].replace("\\", "")
            assert heading.endswith(f".{name}") or f"- `{name}`: {first_line}" in shown, name
            assert first_line in shown, name


@pytest.mark.parametrize("owner", CLASSES)
def test_a_class_lists_just_the_operators_that_it_has(owner):
    cls = CLASSES[owner]
    entry = ENTRIES["Sketch" if issubclass(cls, streamsketch.Sketch) else owner]
    listed = labels(entry.partition("**Operators**")[2])
    for method, spelling in OPERATORS.items():
        has = getattr(cls, method, None) not in (None, getattr(object, method, None))
        assert any(re.fullmatch(spelling, label) for label in listed) == has, method


def test_every_parameter_is_described():
    """By a bullet of its own, or by its name in a sentence."""
    missing, count = {}, 0
    for heading, entry in ENTRIES.items():
        if call := re.match(r"\n```text\n[\w.]+\((.*?)\)\n```(.*)", entry, re.DOTALL):
            text = re.sub(r"```.*?```", "", call[2], flags=re.DOTALL)
            names = set(re.findall(r"(?:^|,)\s*\**(\w+)", call[1]))
            if heading in CLASSES:
                text = text.partition("**Parameters**")[2].partition("\n\n**")[0]
                left = names - labels(text)
            else:
                left = names - set(re.findall(r"`(\w+)`", text))
            missing |= {heading: left} if left else {}
            count += len(names)
    assert missing == IGNORED
    assert count > 200


def test_the_examples_need_only_the_import_that_the_page_names():
    runner, names = doctest.DocTestRunner(), {name: PUBLIC[name] for name in streamsketch.__all__}
    for example in re.findall(r"^```pycon\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE):
        runner.run(doctest.DocTestParser().get_doctest(example, names, "reference.md", None, 0))
    assert runner.failures == 0
    assert runner.tries > 100
