"""Sketch real text in two processes, merge, delete a part, and compare with exact counts.

    python examples/quickstart.py [FILE ...]

Without files, it reads the source of Python's standard library.
"""

from __future__ import annotations

import codecs
import re
import sys
import sysconfig
import time
import unicodedata
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import streamsketch
from streamsketch import HeavyHitterSketch, SetQuerySketch

K = 200
SHOWN = (1, 2, 3, 5, 10, 20, 50, 100, 200)
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """UTF-8, unless a byte-order mark says otherwise. Other encodings are not guessed."""
    data = path.read_bytes()
    marked = (name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark))
    try:
        text = data.decode(next(marked, "utf-8-sig"))
    except UnicodeDecodeError as error:
        sys.exit(f"{path}: byte {error.start} is not valid {error.encoding}; save it as UTF-8")
    if "\0" in text:
        sys.exit(f"{path}: it holds NUL bytes, so it is binary or UTF-16; save it as UTF-8")
    return unicodedata.normalize("NFC", text)  # An accent stays with its letter.


def read_tokens(arguments: list[str]) -> list[str]:
    paths = [Path(argument) for argument in arguments]
    paths = paths or sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))
    try:
        return [token for path in paths for token in re.findall(r"\w+", read_text(path))]
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}")


def sketch_part(tokens: list[str]) -> tuple[bytes, bytes, float]:
    """A worker: tokens in, stored sketches out."""
    values, top = SetQuerySketch(K, eps=0.1), HeavyHitterSketch(20, key_type=str)
    start = time.perf_counter()
    values.update_many(tokens)
    seconds = time.perf_counter() - start
    top.update_many(tokens)
    return values.to_bytes(), top.to_bytes(), seconds


def main() -> None:
    sys.stdout.reconfigure(errors="backslashreplace")
    tokens = read_tokens(sys.argv[1:])
    if not tokens:
        sys.exit("the files hold no words")
    half, tenth = len(tokens) // 2, len(tokens) // 10
    with ProcessPoolExecutor(2) as pool:
        stored_values, stored_tops, seconds = zip(
            *pool.map(sketch_part, [tokens[:half], tokens[half:]]), strict=True
        )

    values = sum(map(streamsketch.from_bytes, stored_values))
    top = sum(map(streamsketch.from_bytes, stored_tops))
    for sketch in (values, top):
        sketch.update_many(tokens[:tenth], -1)

    exact = Counter(tokens[tenth:])
    keys = [token for token, _ in exact.most_common(K)]
    result = values.query(keys)
    print(f"{len(tokens):,} tokens from two workers, less the first {tenth:,}.")
    print(f"\nA set query on {len(keys)} of the {len(exact):,} distinct tokens:")
    print(f"{'rank':>4}  {'token':<14}{'estimate':>9}{'95% interval':>22}{'exact':>9}")
    for row in (rank - 1 for rank in SHOWN if rank <= len(keys)):
        key, interval = keys[row], f"{result.lower[row]:,.0f} to {result.upper[row]:,.0f}"
        print(f"{row + 1:>4}  {key:<14}{result[key]:>9,}{interval:>22}{exact[key]:>9,}")

    print("\nThe top tokens, read from the counters alone:")
    print(f"{'token':<20}{'estimate':>9}{'exact':>9}")
    for key, estimate in top.top_k(5, candidates=exact).items():
        print(f"{key!s:<20}{estimate:>9,}{exact[key]:>9,}")

    print(f"\nMemory: {values.nbytes / 1e3:,.0f} kB for the set query", end=", ")
    print(f"{top.nbytes / 1e3:,.0f} kB for the top tokens, however long the stream.")
    rate = len(tokens) / max(sum(seconds), 1e-9) / 1e6
    print(f"Rate: {rate:.1f} million updates a second a worker ({streamsketch.engine()} engine).")


if __name__ == "__main__":
    main()
