"""Write docs/reference.md from the docstrings: `python docs/make_reference.py`."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import streamsketch
import streamsketch.__main__
from streamsketch.window import _Question

PAGE = Path(__file__).with_name("reference.md")

INTRODUCTION = """\
# Reference

This page describes every public name, in the words that `help()` shows. Its examples assume
`from streamsketch import *`. A default of `...` means that the argument may be left out where it
does not apply. A member that several classes share is described once, and the others link to it.

To change this page, edit the docstring and run `python docs/make_reference.py`."""

# A shared member is described under the first class here that has it.
CONTENTS = {
    "Sketches": [
        "Sketch",
        "TopKSketch",
        "DifferenceSketch",
        "CountSketch",
        "SetQuerySketch",
        "HeavyHitterSketch",
        "BlockHeavyHitterSketch",
    ],
    "Windows and groups": ["SlidingWindow", "GroupedSketch"],
    "Results": ["Estimates", "PartialKey"],
    "Functions": ["merge_all", "load", "from_bytes", "engine", "dask.sketch", "spark.sketch"],
    "Errors": [
        "SketchError",
        "IncompatibleSketchError",
        "CorruptSketchError",
        "RecoveryError",
    ],
}
COMMAND_LINE = "Command line"
LISTS = {"Parameters", "Attributes", "Operators", "Returns", "Raises", "Warns"}

Function = Callable[..., object]


class Member(NamedTuple):
    name: str
    item: object
    """The Python function of a method, or else the descriptor."""
    on_class: bool


def members_of(cls: type) -> list[Member]:
    """The public members that this library gives a class, its own first, in the source's order."""
    found: dict[str, Member] = {}
    for base in cls.__mro__:
        if base.__module__.startswith("streamsketch."):
            for name, item in vars(base).items():
                if not name.startswith("_") and (callable(item) or hasattr(item, "__get__")):
                    # A native method has the signature and docstring of its general form.
                    general = vars(base).get(f"_general_{name}", getattr(item, "__func__", item))
                    found.setdefault(name, Member(name, general, isinstance(item, classmethod)))
    return list(found.values())


def signature(name: str, function: Function) -> str:
    """The call as a user writes it: no `self` and no annotations."""
    shown: list[str] = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        if each.kind is each.VAR_KEYWORD:
            shown.append(f"**{each.name}")
        elif each.default is not each.empty:
            shown.append(f"{each.name}={literal(each.default)}")
        elif each.name not in ("self", "cls"):
            shown.append(each.name)
    call = f"{name}({', '.join(shown)})"
    lines = textwrap.fill(call, 96, subsequent_indent=" " * (len(name) + 1))
    return f"```text\n{lines}\n```"


def literal(value: object) -> str:
    if value is ... or type(value) is object:
        return "..."
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, int) and value > 2**16 and value.bit_count() == 1:
        return f"2**{value.bit_length() - 1}"
    return f'"{value}"' if isinstance(value, str) else repr(value)


def sections_of(item: object) -> list[tuple[str, str]]:
    """The title and text of each section of a NumPy-style docstring. The first has no title."""
    text = inspect.cleandoc(item.__doc__ or "")
    parts = ["", *re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)]
    return [(title, body.strip("\n")) for title, body in zip(parts[::2], parts[1::2], strict=True)]


def prose(text: str) -> str:
    """One line of Markdown. Outside backticks, `*` and `<` are arithmetic."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    return "".join(part if part[:1] == "`" else re.sub(r"([*<])", r"\\\1", part) for part in parts)


def summary(item: object) -> str:
    return prose(sections_of(item)[0][1].split("\n\n")[0])


def entries(body: str) -> Iterator[str]:
    """A bullet for each `names : type` and the indented text below it."""
    for entry in re.split(r"\n(?=\S)", body):
        head, _, text = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        label = ", ".join(f"`{name}`" for name in names.split(", "))
        yield f"- {label}{f' ({prose(kind)})' if kind else ''}{f': {prose(text)}' if text else ''}"


def described(item: object) -> Iterator[str]:
    for title, body in sections_of(item):
        if title and title != "Examples":
            yield f"**{title}**"
        if title in LISTS:
            yield "\n".join(entries(body))
            continue
        for paragraph in filter(None, body.split("\n\n")):
            if paragraph.startswith(">>>"):
                yield f"```pycon\n{paragraph}\n```"
            elif paragraph.startswith("    "):
                yield f"```text\n{textwrap.dedent(paragraph)}\n```"
            else:
                yield prose(paragraph)


def link(text: str, heading: str) -> str:
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[{text}](#{anchor})"


def class_entry(name: str, cls: type, homes: dict[object, str]) -> Iterator[str]:
    """`homes` gives the class under which each member was described, and gains this one's."""
    if "__init__" in vars(cls):
        yield signature(name, vars(cls)["__init__"])
    yield from described(cls)
    bases = [base for base in cls.__bases__ if not base.__module__.startswith("streamsketch._")]
    if names := [base.__name__ for base in bases if base.__name__ not in ("object", "Generic")]:
        shown = (link(f"`{n}`", n) if n in streamsketch.__all__ else f"`{n}`" for n in names)
        yield f"It is a subclass of {' and '.join(shown)}."

    by_home: dict[str, list[Member]] = {}
    for member in members_of(cls):
        by_home.setdefault(homes.setdefault(member.item, name), []).append(member)
    own = by_home.pop(name, [])
    methods = {member: member.item for member in own if inspect.isfunction(member.item)}
    passed_on = [member for member in own if isinstance(member.item, _Question)]
    attributes = [member for member in own if member not in methods and member not in passed_on]

    for title, listed in ("Attributes", attributes), ("Passed on to the template", passed_on):
        if listed:
            yield f"**{title}**"
            yield "\n".join(f"- `{m.name}`: {prose(m.item.__doc__ or '')}" for m in listed)
    if methods:
        yield f"**Methods:** {links(name, list(methods))}"
    for home, shared in sorted(by_home.items()):
        yield f"**As in `{home}`:** {links(home, shared)}"
    for member, function in methods.items():
        yield f"#### {name}.{member.name}"
        yield signature(f"{name}.{member.name}" if member.on_class else member.name, function)
        yield from described(function)


def links(home: str, members: list[Member]) -> str:
    return ", ".join(
        link(f"`{name}`", f"{home}.{name}" if inspect.isfunction(item) else home)
        for name, item, _ in sorted(members, key=lambda member: member.name)
    )


def find(name: str) -> object:
    item: object = streamsketch
    for part in name.split("."):
        item = getattr(item, part)
    return item


def paragraphs() -> Iterator[str]:
    yield INTRODUCTION
    yield "## Index"
    rows = ["| Name | What it is |", "| --- | --- |"]
    for title, names in CONTENTS.items():
        rows.append(f"| **{title}** | |")
        rows += [f"| {link(f'`{name}`', name)} | {summary(find(name))} |" for name in names]
    rows.append(f"| **{link(COMMAND_LINE, COMMAND_LINE)}** | {summary(streamsketch.__main__)} |")
    yield "\n".join(rows)

    homes: dict[object, str] = {}
    for title, names in CONTENTS.items():
        yield f"## {title}"
        for name in names:
            yield f"### {name}"
            if inspect.isclass(item := find(name)):
                yield from class_entry(name, item, homes)
            elif callable(item):
                yield signature(f"streamsketch.{name}", item)
                yield from described(item)
    yield f"## {COMMAND_LINE}"
    yield from described(streamsketch.__main__)


def page() -> str:
    return "\n\n".join(paragraphs()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
