"""Look into a stored sketch, window or groups: `python -m streamsketch FILE`."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import sys
from collections.abc import Iterator
from typing import Any

from ._loading import load
from .errors import CorruptSketchError
from .groups import GroupedSketch
from .sketches import BlockHeavyHitterSketch, TopKSketch
from .window import SlidingWindow

_KEYS, _GROUPS, _KEYS_IN_A_GROUP = 10, 10, 3
_LONGEST_SCAN = 10**7


def describe(item: Any, keys: int = _KEYS) -> Iterator[str]:
    if isinstance(item, SlidingWindow):
        if item.end is not None:
            yield f"From {item.start} to {item.end}; {item.late:,} late events were dropped."
        yield from describe(item.sketch)
    elif isinstance(item, GroupedSketch):
        for group in itertools.islice(item, _GROUPS):
            yield f"\nGroup {group!r}"
            yield from describe(item[group], _KEYS_IN_A_GROUP)
        if len(item) > _GROUPS:
            yield f"\n... and {len(item) - _GROUPS:,} more groups"
    else:
        yield from _describe_sketch(item, keys)


def _describe_sketch(sketch: Any, keys: int) -> Iterator[str]:
    if isinstance(sketch, TopKSketch):
        yield f"Total {sketch.total:,}; {'exact' if sketch.exact else 'estimated'}."
    else:
        yield f"The l2 norm is about {sketch.norm():,.6g}."
    blocks = isinstance(sketch, BlockHeavyHitterSketch)
    scanned = sketch.n // sketch.block_size if blocks else getattr(sketch, "universe", None) or 0
    if scanned > _LONGEST_SCAN:
        yield f"Its largest entries take a scan of {scanned:,}, and so are not shown."
    elif blocks:
        yield repr(sketch.heavy_blocks())
    elif hasattr(sketch, "top_k"):
        yield repr(sketch.top_k(keys))
    else:
        yield "It does not know its keys: load it, and name them in query()."


def main() -> None:
    parser = argparse.ArgumentParser("python -m streamsketch", description=__doc__.split(":")[0])
    parser.add_argument("file")
    path = parser.parse_args().file
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        item = load(path)
        lines = [repr(item), f"{item.nbytes:,} bytes in memory.", *describe(item)]
    except (OSError, CorruptSketchError, OverflowError) as error:
        sys.exit(f"{path!r}: {getattr(error, 'strerror', None) or error}")
    with contextlib.suppress(BrokenPipeError), sys.stdout:  # As when `head` has read enough.
        print(*lines, sep="\n")


if __name__ == "__main__":
    main()
