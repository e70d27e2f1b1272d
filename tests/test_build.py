"""What setup.py asks of each compiler, and what it does when there is none."""

import os
import runpy
import shutil
from distutils.ccompiler import CCompiler  # setuptools provides it.
from unittest import mock

import pytest
import setuptools

from .support import ROOT, python


def calls_to(compiler_type, monkeypatch, tmp_path):
    """Builds with a compiler that only records: its calls to compile, and the objects linked."""
    monkeypatch.chdir(ROOT)
    script = runpy.run_path("setup.py")
    command = script["BuildEngine"](setuptools.Distribution({"ext_modules": [script["native"]]}))
    command.build_lib = command.build_temp = str(tmp_path)
    command.ensure_finalized()
    compile_files = mock.Mock(side_effect=lambda sources, **_: [f"{name}.o" for name in sources])
    command.compiler = mock.Mock(CCompiler, compiler_type=compiler_type, compile=compile_files)
    command.build_extensions()
    return compile_files.call_args_list, command.compiler.link_shared_object.call_args.args[0]


@pytest.mark.parametrize(
    ("compiler_type", "needed"),
    [
        ("unix", {"-O3", "-ffp-contract=off"}),
        ("mingw32", {"-O3", "-ffp-contract=off"}),
        ("msvc", {"/O2", "/std:c11", "/fp:precise"}),
    ],
)
def test_each_compiler_gets_every_file_and_only_its_own_flags(
    compiler_type, needed, monkeypatch, tmp_path
):
    calls, linked = calls_to(compiler_type, monkeypatch, tmp_path)
    for call in calls:
        flags = call.kwargs["extra_postargs"]
        assert needed <= set(flags)
        assert {flag[0] for flag in flags} == {flag[0] for flag in needed}
    sources = [path.relative_to(ROOT) for path in (ROOT / "streamsketch").rglob("*.c")]
    assert sorted(map(os.path.normpath, linked)) == sorted(f"{path}.o" for path in sources)


@pytest.mark.skipif(os.name != "posix", reason="needs CC to choose the compiler")
@pytest.mark.thorough
def test_without_a_compiler_the_build_fails_only_if_the_native_engine_is_asked_for(tmp_path):
    shutil.copy(ROOT / "setup.py", tmp_path)
    shutil.copytree(ROOT / "streamsketch/_engines/c", tmp_path / "streamsketch/_engines/c")
    for engine, status in [("", 0), ("native", 1)]:
        settings = {"CC": str(tmp_path / "no-compiler"), "STREAMSKETCH_ENGINE": engine}
        done = python("setup.py", "build_ext", cwd=tmp_path, check=False, **settings)
        assert (done.returncode, "no-compiler" in done.stderr) == (status, True)
