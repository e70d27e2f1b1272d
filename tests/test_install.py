"""Each way of installing gives a package that runs the README and the quickstart elsewhere."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest

from .support import ROOT
from .test_docs import blocks

pytestmark = pytest.mark.slow

FOLDERS = ["streamsketch", "tests", "docs", "examples", "benchmarks"]
FILES = ["pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "CHANGELOG.md"]


def run(*command, cwd, **settings):
    clean = {
        k: v for k, v in os.environ.items() if not k.startswith(("STREAMSKETCH", "PYTHONPATH"))
    }
    done = subprocess.run(command, cwd=cwd, env=clean | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """The working tree, without what was built in it."""
    tree = tmp_path_factory.mktemp("tree")
    unbuilt = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__", ".*")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, tree / name, ignore=unbuilt)
    for name in FILES:
        shutil.copy(ROOT / name, tree)
    return tree


@pytest.fixture(scope="module")
def sources(tree):
    """A git URL, an sdist and the wheel built from that sdist."""
    run("git", "init", cwd=tree)
    run("git", "add", ".", cwd=tree)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Test", cwd=tree)
    run(sys.executable, "-m", "build", cwd=tree)
    (wheel,), (sdist,) = tree.glob("dist/*.whl"), tree.glob("dist/*.tar.gz")
    return {"git": f"git+{tree.as_uri()}", "wheel": wheel, "sdist": sdist}


@pytest.mark.parametrize(
    ("source", "compiler"), [("wheel", False), ("git", True), ("sdist", False)]
)
def test_an_install_runs_the_readme_and_the_quickstart(sources, tmp_path, source, compiler):
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    python = tmp_path / "venv" / "bin" / "python"
    settings = {} if compiler else {"CC": str(tmp_path / "no-compiler")}
    run(python, "-m", "pip", "install", "--no-cache-dir", sources[source], cwd=tmp_path, **settings)
    example = "".join(blocks(ROOT / "README.md", "python"))
    report = "import streamsketch; print(streamsketch.engine())"
    *printed, engine = run(python, "-c", f"{example}\n{report}", cwd=tmp_path).splitlines()
    assert engine == ("native" if compiler or source == "wheel" else "numpy")
    assert printed
    assert all(f"  # {line}\n" in example for line in printed)
    shutil.copy(ROOT / "examples" / "quickstart.py", tmp_path)
    assert "The exact changes" in run(python, "quickstart.py", cwd=tmp_path)
    package = next(tmp_path.glob("venv/lib/*/site-packages/streamsketch"))
    assert (package / "py.typed").exists()
    assert (package / "_engines" / "_native.pyi").exists()


def test_the_sdist_holds_every_file_and_its_tests_run(tree, sources, tmp_path):
    with tarfile.open(sources["sdist"]) as archive:
        held = {name.partition("/")[2] for name in archive.getnames()}
    assert set(run("git", "ls-files", cwd=tree).splitlines()) <= held
    run("tar", "-xf", sources["sdist"], "--strip-components=1", cwd=tmp_path)
    with zipfile.ZipFile(sources["wheel"]) as wheel:
        wheel.extractall(tmp_path, [name for name in wheel.namelist() if name.endswith(".so")])
    where = "import streamsketch; print(streamsketch.__file__)"
    assert run(sys.executable, "-c", where, cwd=tmp_path).startswith(str(tmp_path))
    # Every test file is imported. Those that read other files of the project are run.
    readers = "test_golden or test_released or test_docs or test_structure or test_build"
    arguments = ["-m", "pytest", "-q", "-k", readers, "-m", "not (slow or thorough)"]
    assert " passed" in run(sys.executable, *arguments, cwd=tmp_path, STREAMSKETCH_ENGINE="native")
