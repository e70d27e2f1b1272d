"""The inner loops that families share, in C and in NumPy, and the choice between the two.

`active` is the module in use: `native` if it was built, else `numpy_engine`.
"""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, ParamSpec, TypeVar, cast

from . import numpy_engine, python_bases

P = ParamSpec("P")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., object])

FREE_THREADED = "free-threading" in sys.version  # sysconfig would slow the import.


def _choose() -> tuple[ModuleType, ModuleType, str | None]:
    """The engine, the module of base classes and the vector path that the environment asks for."""
    wanted, path = os.environ.get("STREAMSKETCH_ENGINE"), os.environ.get("STREAMSKETCH_SIMD")
    if wanted == "numpy":
        return numpy_engine, python_bases, None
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
        return numpy_engine, python_bases, None
    for name in [path] if path else native.PATHS:
        if native.select_path(name):
            return native, sys.modules[f"{__name__}._native"], name
    usable = ", ".join(filter(native.select_path, native.PATHS))
    raise ImportError(f"STREAMSKETCH_SIMD is {path!r}, but this processor offers {usable}")


if TYPE_CHECKING:
    from . import _native as extension
    from . import numpy_engine as active

    vector_path: str | None
else:
    active, extension, vector_path = _choose()

__all__ = ["FREE_THREADED", "active", "engine", "extension", "native_call", "twin", "vector_path"]


def twin(native: Callable[P, T]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Marks a family's loop in NumPy. On the native engine, `native` runs in its place."""

    def decorate(specification: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(specification)
        def chosen(*arguments: P.args, **options: P.kwargs) -> T:
            return (specification if active is numpy_engine else native)(*arguments, **options)

        return chosen

    return decorate


class _NativeCall:
    def __init__(self, general: FunctionType) -> None:
        self._general = general

    def __set_name__(self, owner: type, name: str) -> None:
        general, code = self._general, self._general.__code__
        setattr(owner, f"_general_{name}", general)
        if extension is python_bases:
            return setattr(owner, name, general)
        first = list(code.co_varnames[1 : code.co_argcount])
        for place, default in enumerate(reversed(general.__defaults__ or ()), 1):
            first[-place] += f"={default!r}"
        rest = [f"{key}={value!r}" for key, value in (general.__kwdefaults__ or {}).items()]
        signature = ", ".join(["$self", *first, *["*"] * bool(rest), *rest]).replace(
            "Ellipsis", "..."
        )
        doc = f"{name}({signature})\n--\n\n{general.__doc__ or ''}"
        setattr(owner, name, extension.method(owner, name, doc))


def native_call(general: F) -> F:
    """Marks a method that c/calls.c tries first. It hands whatever is unusual to `general`."""
    return cast(F, _NativeCall(cast(FunctionType, general)))


def specialise(owner: type, *names: str) -> None:
    """Python calls a native method fastest on instances of the very class that defines it."""
    for name in names:
        _NativeCall(getattr(owner, f"_general_{name}")).__set_name__(owner, name)


def engine() -> str:
    """Name the engine in use: "native" or "numpy".

    Examples
    --------
    >>> engine() in ("native", "numpy")
    True
    """
    return active.NAME
