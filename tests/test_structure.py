"""The rules of docs/how-it-works.md on what may know what."""

import ast
import importlib.util
from pathlib import Path

import pytest

import streamsketch

PACKAGE = Path(streamsketch.__file__).parent
LAYERS = [
    "errors _parameters _layout",
    "_keys",
    "_engines partial_key",
    "_decode _storage _presentation",
    "_inputs estimates",
    "_state recovery",
    "_containers _set_query",
    "_top_k _heavy_hitters _blocks _difference",
    "sketches",
    "groups window",
    "dask spark _loading",
    "__init__ __main__",
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}


def test_imports_run_one_way():
    for path in PACKAGE.rglob("*.py"):
        *folders, name = path.relative_to(PACKAGE).with_suffix("").parts
        own, package = [*folders, name][0], ".".join(["streamsketch", *folders])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                for part in {f"{base}.{alias.name}".split(".")[1] for alias in node.names}:
                    assert part == own or LEVELS[part] < LEVELS[own], f"{path} imports {part}"


def test_a_sketch_or_container_has_at_most_three_bases():
    classes = [getattr(streamsketch, name) for name in streamsketch.__all__]
    stored = [cls for cls in classes if hasattr(cls, "to_bytes")]
    assert len(stored) >= 6
    assert max(len(cls.__mro__) - 2 for cls in stored) <= 3


@pytest.mark.parametrize(
    "name",
    [
        "window",
        "groups",
        "_loading",
        "dask",
        "spark",
        "_containers/groups",
        "_containers/members",
        "_containers/panes",
        "_containers/timed",
    ],
)
def test_containers_and_adapters_use_no_private_member_but_their_own(name):
    nodes = list(ast.walk(ast.parse((PACKAGE / f"{name}.py").read_text("utf-8"))))
    members = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in members if isinstance(node.ctx, ast.Store)}
    own |= {"_replace", "_asdict"}  # These are NamedTuple's public calls.
    selves = {"self", "cls", "super()"} | {n.name for n in nodes if isinstance(n, ast.ClassDef)}
    private = [node for node in members if node.attr.startswith("_") and node.attr[-2:] != "__"]
    foreign = [n for n in private if n.attr not in own and ast.unparse(n.value) not in selves]
    assert not list(map(ast.unparse, foreign))
