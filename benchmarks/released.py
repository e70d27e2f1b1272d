"""Release 1.0.0, built from this repository's history, to be timed in the same process."""

from __future__ import annotations

import functools
import importlib
import subprocess
import sys
from pathlib import Path
from types import ModuleType

COMMIT = "21f6027"
NAME = "streamsketch_released"
ROOT = Path(__file__).resolve().parent.parent


@functools.cache
def library() -> ModuleType:
    folder = ROOT / "build" / COMMIT
    if not (folder / NAME).exists():
        source = f"git+{ROOT.as_uri()}@{COMMIT}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*pip, folder, source], check=True)
        (folder / "streamsketch").rename(folder / NAME)
    sys.path.append(str(folder))
    module = importlib.import_module(NAME)
    if module.engine() != "native":
        raise SystemExit(f"release 1.0.0 has no native engine in {folder}")
    return module
