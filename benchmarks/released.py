"""Earlier releases, built from this repository's history, to be timed in the same process."""

from __future__ import annotations

import functools
import importlib
import subprocess
import sys
from pathlib import Path
from types import ModuleType

COMMITS = {"1.0.0": "21f6027", "1.1.0": "57d7c99"}
LATEST = "1.1.0"
ROOT = Path(__file__).resolve().parent.parent


@functools.cache
def library(version: str) -> ModuleType:
    commit = COMMITS[version]
    name = f"streamsketch_{commit}"
    folder = ROOT / "build" / commit
    if not (folder / name).exists():
        source = f"git+{ROOT.as_uri()}@{commit}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*pip, folder, source], check=True)
        (folder / "streamsketch").rename(folder / name)
    sys.path.append(str(folder))
    module = importlib.import_module(name)
    if module.engine() != "native":
        raise SystemExit(f"release {version} has no native engine in {folder}")
    return module
