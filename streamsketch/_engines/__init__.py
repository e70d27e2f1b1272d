"""The inner loops that families share, in C and in NumPy, and the choice between the two.

`active` is the module in use: `native` if it was built, else `numpy_engine`.
"""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from . import numpy_engine

P = ParamSpec("P")
T = TypeVar("T")


class _PythonCore:
    """What stands in for the native base class: every call takes the general path."""

    _update: Callable[..., None]
    _estimate: Callable[[object], object]

    def update(self, key: object, delta: object = 1, *, nulls: str = "refuse") -> None:
        """Add `delta` to `key`. A negative delta deletes. `nulls` is as in `update_many`."""
        self._update(key, delta, nulls=nulls)

    def estimate(self, key: object) -> object:
        """The point estimate of `key`: the median of its cells."""
        return self._estimate(key)

    def _try_many(self, keys: object, deltas: object, nulls: object) -> bool:
        return False


def _choose() -> tuple[ModuleType, type, str | None]:
    """The engine, the base class of sketches and the vector path that the environment asks for."""
    wanted, path = os.environ.get("STREAMSKETCH_ENGINE"), os.environ.get("STREAMSKETCH_SIMD")
    if wanted == "numpy":
        return numpy_engine, _PythonCore, None
    if wanted and wanted != "native":
        raise ImportError(f"STREAMSKETCH_ENGINE must be 'native' or 'numpy', not {wanted!r}")
    try:
        from . import native
    except ImportError as error:
        if wanted or path:
            raise ImportError(
                f"STREAMSKETCH_{'ENGINE' if wanted else 'SIMD'} asks for the native engine, which "
                f"is not built in {os.path.dirname(__file__)}. Install with a C compiler; inside "
                "a checkout use `pip install -e .`, because its folder shadows an installed copy"
            ) from error
        return numpy_engine, _PythonCore, None
    for name in [path] if path else native.PATHS:
        if native.select_path(name):
            return native, native.Core, name
    usable = ", ".join(filter(native.select_path, native.PATHS))
    raise ImportError(f"STREAMSKETCH_SIMD is {path!r}, but this processor offers {usable}")


if TYPE_CHECKING:
    from . import _native as extension
    from . import numpy_engine as active
    from ._native import Core

    vector_path: str | None
else:
    active, Core, vector_path = _choose()
    extension = sys.modules.get(f"{__name__}._native")

__all__ = ["Core", "active", "engine", "extension", "twin", "vector_path"]


def twin(native: Callable[P, T]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Marks a family's loop in NumPy. On the native engine, `native` runs in its place."""

    def decorate(specification: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(specification)
        def chosen(*arguments: P.args, **options: P.kwargs) -> T:
            return (specification if active is numpy_engine else native)(*arguments, **options)

        return chosen

    return decorate


def engine() -> str:
    """Name the engine in use: "native" or "numpy".

    Examples
    --------
    >>> engine() in ("native", "numpy")
    True
    """
    return active.NAME
