from typing import TypeAlias

from typing_extensions import Buffer

from .._layout import Array, Hashing, Table

_Layout: TypeAlias = tuple[object, ...]
_PrefixTable: TypeAlias = tuple[int, bytes]

class Core:
    def update(self, key: object, delta: object = 1, *, nulls: str = "refuse") -> None: ...
    def estimate(self, key: object) -> int | float: ...
    def _bind(self, layout: _Layout, lock: Buffer, real: bool, *state: object) -> None: ...
    def _try_many(self, keys: object, deltas: object, nulls: object, /) -> bool: ...

def fingerprint_integers(hashing: Hashing, words: Array, signed: bool, out: Array, /) -> None: ...
def fingerprint_floats(
    hashing: Hashing, values: Array, limit: float, out: Array, marks: Array, /
) -> int: ...
def fingerprint_objects(
    layout: _Layout,
    items: list[object],
    start: int,
    depth: int,
    out: Array,
    spellings: Array,
    marks: Array,
    /,
) -> int: ...
def mix(states: Array, words: Array, out: Array, /) -> None: ...
def chain_lists(state: int, words: Array, lengths: Array, out: Array, /) -> None: ...
def name_of(key: object, /) -> tuple[int, bytes] | None: ...
def parse_time_spans(
    data: Buffer, starts: Array, ends: Array, times: Array, marks: Array, /
) -> bool: ...
def parse_time_views(
    views: Array, buffers: tuple[Buffer, ...], times: Array, marks: Array, /
) -> bool: ...
def read_time_objects(
    items: list[object], per_second: int, times: Array, marks: Array, /
) -> None: ...
def fill(words: Array, mask: Array, word: int, /) -> None: ...
def drop(words: Array, mask: Array, out: Array, /) -> int: ...
def fingerprint_spans(
    layout: _Layout, data: Buffer, starts: Array, ends: Array, out: Array, spellings: Array, /
) -> bool: ...
def fingerprint_views(
    layout: _Layout, views: Array, buffers: tuple[Buffer, ...], out: Array, spellings: Array, /
) -> bool: ...
def add(
    layout: _Layout,
    counters: Array,
    fingerprints: Array,
    codes: Array,
    spellings: Array,
    deltas: Array,
    real: bool,
    /,
) -> None: ...
def slots(table: Table, fingerprints: Array, out: Array, /) -> None: ...
def estimate(
    table: Table, cells: Array, fingerprints: Array, real: bool, out: Array, /
) -> None: ...
def medians(slots: Array, depth: int, cells: Array, real: bool, out: Array, /) -> None: ...
def scatter(slots: Array, depth: int, values: Array, real: bool, cells: Array, /) -> None: ...
def gather(slots: Array, depth: int, cells: Array, out: Array, /) -> None: ...
def renumber(slots: Array, index: Array, renumbered: Array, cells: Array, /) -> int: ...
def peel(
    slots: Array, depth: int, residual: Array, least: int, real: bool, values: Array, own: Array, /
) -> None: ...
def untouched(cells: Array, touched: Array, shift: int, out: Array, /) -> int: ...
def resample(noise: Array, real: bool, draws: Array, out: Array, /) -> None: ...
def best_scale(noise: Array, real: bool, draws: Array, depth: int, choices: Array, /) -> float: ...
def reweight(
    slots: Array,
    depth: int,
    values: Array,
    residual: Array,
    real: bool,
    scale: float,
    replay: Array,
    effort: tuple[int, int, int, float, float],
    scales: Array,
    /,
) -> int: ...
def select_path(name: str, /) -> bool: ...
def prefix_slots(table: _PrefixTable, fingerprints: Array, kinds: Array, out: Array, /) -> None: ...
def add_prefixes(
    table: _PrefixTable,
    cells: Array,
    fingerprints: Array,
    kinds: Array,
    deltas: Array,
    real: bool,
    /,
) -> None: ...
def estimate_prefixes(
    table: _PrefixTable, cells: Array, fingerprints: Array, kinds: Array, real: bool, out: Array, /
) -> None: ...
def huber_scores(
    table: _PrefixTable,
    cells: Array,
    fingerprints: Array,
    kinds: Array,
    offsets: Array,
    limit: float,
    first_row: int,
    end_row: int,
    real: bool,
    out: Array,
    /,
) -> None: ...
def step_values(
    table: _PrefixTable,
    cells: Array,
    fingerprints: Array,
    kinds: Array,
    values: Array,
    confounded: Array,
    step: tuple[int, float, float, float],
    real: bool,
    /,
) -> float: ...
def prove_prefixes(
    table: _PrefixTable,
    gains: Array,
    paths: Array,
    prices: Array,
    first_row: int,
    totals: Array,
    surpluses: Array,
    /,
) -> None: ...
def row_peaks(table: _PrefixTable, cells: Array, real: bool, out: Array, /) -> None: ...
def clipping_limit(cells: Array, stride: int, real: bool, /) -> tuple[float, float]: ...
def bin_cells(cells: Array, scale: float, real: bool, bins: Array, counts: Array, /) -> None: ...
def slot_gains(bins: Array, gains: Array, out: Array, /) -> None: ...
def search_prefixes(
    table: _PrefixTable, gains: Array, first_row: int, start: int, count: int, out: Array, /
) -> int: ...
def tally(
    table: _PrefixTable,
    cells: Array,
    known: Array,
    counts: Array,
    fingerprints: Array,
    kinds: Array,
    deltas: Array,
    odds: tuple[float, float],
    tick: int,
    real: bool,
    origins: Array,
    /,
) -> int: ...
def join_spans(text: bytes, starts: Array, lengths: Array, /) -> bytes: ...
def index_summary(page: bytearray, /) -> None: ...
def number_labels(labels: Array, numbers: Array, firsts: Array, sizes: Array, /) -> int: ...
def spread(words: Array, numbers: Array, starts: Array, out: Array, /) -> None: ...
def narrow(counters: Array, real: bool, /) -> bytes: ...
