"""The rules of docs/how-it-works.md on what may know what."""

import ast
import graphlib
import importlib.util
import inspect
import pydoc
import re
from pathlib import Path

import pytest

import streamsketch

from .support import ROOT

PACKAGE = Path(streamsketch.__file__).resolve().parent
SOURCES = sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")])
C_SOURCES = sorted(PACKAGE.rglob("*.[ch]"))
CLASSES = [
    item for name in streamsketch.__all__ if inspect.isclass(item := getattr(streamsketch, name))
]

LAYERS = [
    "errors _parameters _layout",
    "_keys",
    "_engines partial_key",
    "_decode _storage _results",
    "_inputs estimates",
    "_state recovery",
    "_containers _set_query",
    "_top_k _heavy_hitters _blocks _difference",
    "sketches",
    "groups window _merging",
    "dask spark _loading",
    "__init__ __main__",
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}
FAMILIES = {"_set_query", "_top_k", "_heavy_hitters", "_blocks", "_difference"}
SHARED_BY_SKETCHES = {"sketches/__init__", "sketches/base", "sketches/_blueprint"}
HOLDERS = {"window", "groups", "_containers", "_loading", "dask", "spark"}
PUBLIC = {"dask", "errors", "estimates", "groups", "partial_key", "spark", "window"}


def name_of(path):
    return path.relative_to(PACKAGE).with_suffix("").as_posix()


def part_of(name):
    return name.split("/")[0]


def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text("utf-8"))))


def imports_of(path):
    """The files that it imports from, even inside a function or only for annotations."""
    package = ".".join(["streamsketch", *path.relative_to(PACKAGE).parent.parts])
    dotted = []
    for node in nodes_of(path):
        if isinstance(node, ast.Import):
            dotted += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            dotted += [f"{base}.{alias.name}" for alias in node.names]
    names, found = set(map(name_of, SOURCES)), set()
    for top, *parts in (name.split(".") for name in dotted):
        if top == "streamsketch":
            places = [parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"]]
            found.add(next(name for name in map("/".join, places) if name in names))
    return found


@pytest.fixture(scope="module")
def imports():
    return {name_of(path): imports_of(path) for path in SOURCES}


def edges(graph):
    return [(name, other) for name, others in graph.items() for other in sorted(others)]


def test_imports_run_down_the_layers(imports):
    assert {part_of(name) for name in imports} <= set(LEVELS), "give the new part a layer"
    across = [(a, b) for a, b in edges(imports) if part_of(a) != part_of(b)]
    assert len(across) > 100
    assert not [(a, b) for a, b in across if LEVELS[part_of(b)] >= LEVELS[part_of(a)]]


def test_shared_code_imports_no_family(imports):
    users = {name for name, other in edges(imports) if part_of(other) in FAMILIES}
    assert {part_of(name) for name in users} - FAMILIES == {"sketches"}
    assert not users & SHARED_BY_SKETCHES


def circle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_no_python_files_import_each_other_in_a_circle(imports):
    assert circle_in(imports) is None
    assert circle_in(imports | {"errors": {"__init__"}})


def test_no_c_files_include_each_other_in_a_circle():
    """A .c file and the header of its name are one unit."""
    graph = {name_of(path): set() for path in C_SOURCES}
    for path in C_SOURCES:
        for header in re.findall(r'^\s*#\s*include "(.*)"', path.read_text("utf-8"), re.MULTILINE):
            unit, included = name_of(path), name_of((path.parent / header).resolve(strict=True))
            graph[unit] |= {included} - {unit}
    assert circle_in(graph) is None
    assert circle_in(graph | {"_engines/c/engine": {"_engines/c/module"}})


def linked_names(path):
    """The functions and variables that a C file shows the linker: those defined, those declared."""
    text = path.read_text("utf-8") if path.exists() else ""
    text = re.sub(r"""/\*.*?\*/|//[^\n]*|"(\\.|[^"\\])*"|'(\\.|[^'\\])'""", "", text, flags=re.S)
    text = re.sub(r"^\s*#.*|^[A-Z_0-9]+\(.*\)$", "", text.replace("\\\n", ""), flags=re.MULTILINE)
    text = re.sub(r"FUNCTION_WITH_BUFFERS", "static function", text)
    text = re.sub(r"METHOD_WITH_BUFFERS\((\w+),", r"\1(", text)
    while "{" in text:
        text = re.sub(r"\{[^{}]*\}", "@", text)
    defined, declared = set(), set()
    for statement in re.split(r";|(?<=\) @)", text):
        private = re.search(r"\b(static|INLINE|typedef|_Static_assert|PyMODINIT_FUNC)\b", statement)
        if not private and (name := re.match(r"[\w\s*]*?(\w+)\s*(\(|\[|=|$)", statement)):
            only_declared = "extern" in statement or statement.rstrip().endswith(")")
            (declared if only_declared else defined).add(name[1])
    return defined, declared


def test_a_c_unit_declares_just_what_it_defines_so_that_includes_are_its_dependencies():
    shown = set()
    for unit in {path.with_suffix("") for path in C_SOURCES}:
        defined, borrowed = linked_names(unit.with_suffix(".c"))
        in_header, declared = linked_names(unit.with_suffix(".h"))
        assert (defined, borrowed, in_header) == (declared, set(), set()), name_of(unit)
        shown |= defined
    assert {"select_path", "path", "peel", "row_functions"} <= shown


def test_only_public_modules_and_pickled_paths_lack_an_underscore():
    shown = {name for name in map(name_of, SOURCES) if not re.search("(^|/)_", name)}
    homes = {"/".join(cls.__module__.split(".")[1:]) for cls in CLASSES}
    assert shown == PUBLIC | homes | {"recovery/estimates"}


@pytest.mark.parametrize("folder", sorted({path.parent for path in SOURCES}), ids=lambda p: p.name)
def test_a_folder_opens_with_a_sentence_on_what_belongs_there(folder):
    text = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))) or ""
    assert re.match(r"(\S+ ){3}.*\.$", text, re.MULTILINE)


def test_any_stands_at_most_150_times():
    assert sum(len(re.findall(r"\bAny\b", path.read_text("utf-8"))) for path in SOURCES) <= 150


def test_the_benchmarks_and_tests_that_the_source_names_exist():
    text = "".join(path.read_text("utf-8") for path in SOURCES + C_SOURCES)
    named = set(re.findall(r"\b(?:benchmarks|tests)/[\w/]+\.py", text))
    assert len(named) >= 5
    assert not [name for name in named if not (ROOT / name).exists()]


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_the_source_of_a_public_class_can_be_found(cls):
    assert re.search(rf"^class {cls.__name__}\b", inspect.getsource(cls), re.MULTILINE)


def test_the_help_of_a_top_k_sketch_explains_no_argument_that_it_ignores():
    def explained(cls):
        text = pydoc.render_doc(cls, renderer=pydoc.plaintext)
        return set(re.findall(r"(?:\| +|`)(method|threads)(?: :|`|$)", text, re.MULTILINE))

    assert explained(streamsketch.CountSketch) == {"method", "threads"}
    assert not explained(streamsketch.TopKSketch)


def test_a_sketch_or_container_has_at_most_three_bases():
    stored = [cls for cls in CLASSES if hasattr(cls, "to_bytes")]
    assert len(stored) >= 6
    assert max(len(cls.__mro__) - 2 for cls in stored) <= 3


@pytest.mark.parametrize(
    "path", [path for path in SOURCES if part_of(name_of(path)) in HOLDERS], ids=name_of
)
def test_containers_and_adapters_use_no_private_member_but_their_own(path):
    nodes = nodes_of(path)
    members = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in members if isinstance(node.ctx, ast.Store)}
    own |= {"_replace", "_asdict"}  # These are NamedTuple's public calls.
    selves = {"self", "cls", "super()"} | {n.name for n in nodes if isinstance(n, ast.ClassDef)}
    private = [node for node in members if node.attr.startswith("_") and node.attr[-2:] != "__"]
    foreign = [n for n in private if n.attr not in own and ast.unparse(n.value) not in selves]
    assert not list(map(ast.unparse, foreign))


def test_what_only_gcc_and_clang_accept_stands_in_one_header():
    extension = re.compile(r"__attribute__|__builtin_|__typeof__|__int128|__asm|pragma GCC|__x86")
    assert [p.name for p in C_SOURCES if extension.search(p.read_text("utf-8"))] == ["compiler.h"]


def test_no_c_function_takes_more_buffers_than_it_is_given():
    text = "".join(path.read_text("utf-8") for path in C_SOURCES)
    taken = [function.count("buffers++") for function in text.split("\n}\n")]
    assert 5 <= max(taken) <= int(re.search(r"MOST_BUFFERS = (\d+)", text)[1])
