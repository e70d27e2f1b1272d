"""Describe a stored sketch, window or groups.

    python -m streamsketch FILE

FILE is a file that `save` wrote. The command prints its class, its parameters and the memory that
it takes. If the sketch can list its keys, the command then prints the largest, unless that takes a
scan of more than ten million keys or blocks. Of a `GroupedSketch` it shows the first ten groups. If
it cannot read the file, it says why and exits with status 1.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import sys
from collections.abc import Iterator
from functools import partial

from ._loading import load
from .errors import CorruptSketchError
from .groups import GroupedSketch
from .sketches import (
    BlockHeavyHitterSketch,
    DifferenceSketch,
    HeavyHitterSketch,
    Sketch,
    TopKSketch,
)
from .window import SlidingWindow

_KEYS, _GROUPS, _KEYS_IN_A_GROUP = 10, 10, 3
_LONGEST_SCAN = 10**7


def describe(item: object, keys: int = _KEYS) -> Iterator[str]:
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
    elif isinstance(item, TopKSketch):
        yield f"Total {item.total:,}; {'exact' if item.exact else 'estimated'}."
        yield repr(item.top_k(keys))
    elif isinstance(item, DifferenceSketch):
        yield f"Total {item.total:,}."
        yield repr(item.recover(partial=True))
    elif isinstance(item, Sketch):
        yield f"The l2 norm is about {item.norm():,.6g}."
        yield _largest(item, keys)


def _largest(sketch: Sketch, keys: int) -> str:
    if isinstance(sketch, HeavyHitterSketch):
        scanned, find = sketch.universe or 0, partial(sketch.top_k, keys)
    elif isinstance(sketch, BlockHeavyHitterSketch):
        scanned, find = sketch.n // sketch.block_size, partial(sketch.heavy_blocks)
    else:
        return "It does not know its keys: load it, and name them in query()."
    if scanned > _LONGEST_SCAN:
        return f"Its largest entries take a scan of {scanned:,}, and so are not shown."
    return repr(find())


def main() -> None:
    summary = __doc__.splitlines()[0]
    parser = argparse.ArgumentParser("python -m streamsketch", description=summary)
    parser.add_argument("file", help="a file that save() wrote")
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
