"""Each way of installing gives a package that runs the README and the quickstart elsewhere."""

import os
import shutil
import subprocess
import sys

import pytest

from .support import ROOT
from .test_docs import blocks

pytestmark = pytest.mark.slow


def run(*command, cwd, **settings):
    clean = {
        k: v for k, v in os.environ.items() if not k.startswith(("STREAMSKETCH", "PYTHONPATH"))
    }
    done = subprocess.run(command, cwd=cwd, env=clean | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A git URL, an sdist and the wheel built from that sdist, all of the working tree."""
    tree = tmp_path_factory.mktemp("tree")
    unbuilt = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "streamsketch", tree / "streamsketch", ignore=unbuilt)
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, tree)
    run("git", "init", cwd=tree)
    run("git", "add", ".", cwd=tree)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Test", cwd=tree)
    run(sys.executable, "-m", "build", cwd=tree)
    (wheel,), (sdist,) = tree.glob("dist/*.whl"), tree.glob("dist/*.tar.gz")
    return {"git": f"git+{tree.as_uri()}", "wheel": wheel, "sdist": sdist}


@pytest.mark.parametrize(
    ("source", "compiler"), [("wheel", False), ("sdist", True), ("git", True), ("sdist", False)]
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
