"""The stored form in plain Python, written from docs/format.md alone.

It shares no code with the library, so where the two agree, the page says enough. It checks a
file's framing, and trusts its parameters and the keys it is given.
"""

import datetime
import decimal
import ipaddress
import itertools
import math
import struct
import uuid
import zlib
from functools import reduce
from operator import add

import mmh3
import xxhash

MAGIC = b"\x89SKETCH\n"
HEADER = struct.Struct("<8sHBBBBHQQQQ64s")
PARAMETERS = {
    1: "width depth",
    2: "k eps norm failure depth cells repetitions",
    3: "k eps key_type max_key_bytes universe cells locator_rows locator_width",
    4: "n block_size blocks eps cells locator_rows locator_width",
}
INTEGER_CODES = {1: "b", 2: "h", 4: "i", 8: "q"}
MAIN_SALT, LOCATOR_SALT = 2, 9
U64 = 2**64


def le64(x):
    return x.to_bytes(8, "little")


def as_bytes(key):
    return key.encode("utf-8", "surrogatepass") if isinstance(key, str) else key


def mix(z):
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 % U64
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB % U64
    return z ^ (z >> 31)


def tag_and_words(key):
    if key is None:
        return (0,)
    if isinstance(key, float):
        return 2, int.from_bytes(struct.pack("<d", key), "little")
    if isinstance(key, decimal.Decimal):
        numerator, denominator = key.as_integer_ratio()
        p = next(p for p in itertools.count(1) if 10**p % denominator == 0)
        c = numerator * 10**p // denominator
        n = next(n for n in itertools.count(1) if -(U64**n) <= 2 * c < U64**n)
        return 12, p, *(c // U64**i % U64 for i in range(n))
    if isinstance(key, datetime.timedelta):
        t = ((key.days * 86400 + key.seconds) * 10**6 + key.microseconds) * 1000
        return (13, t) if -(2**63) <= t < 2**63 else (14, t // 10**9, t % 10**9)
    if isinstance(key, datetime.time):
        return 15, (
            (key.hour * 3600 + key.minute * 60 + key.second) * 10**6 + key.microsecond
        ) * 1000
    if isinstance(key, datetime.datetime):
        zoned = key.tzinfo is not None
        since = key - datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc if zoned else None)
        t = ((since.days * 86400 + since.seconds) * 10**6 + since.microseconds) * 1000
        return (4 + zoned, t) if -(2**63) <= t < 2**63 else (6 + zoned, t // 10**9, t % 10**9)
    if isinstance(key, datetime.date):
        return 3, (key - datetime.date(1970, 1, 1)).days
    if isinstance(key, ipaddress.IPv4Address):
        return 9, int(key)
    high, low = int(key) >> 64, int(key) % U64
    if isinstance(key, uuid.UUID):
        return 8, high, low
    return (11, high, low, *map(ord, key.scope_id)) if key.scope_id else (10, high, low)


class Reference:
    """A stored sketch or window. `panes` is lists of counters, oldest first: one, for a sketch."""

    def __init__(self, data):
        (magic, version, self.cls, self.floats, self.murmur, size, compressed, self.seed,
         self.window, count, length, self.parameters) = HEADER.unpack_from(data)  # fmt: skip
        payload = data[HEADER.size : -8]
        if (magic, version, length) != (MAGIC, 1, len(payload)):
            raise ValueError("wrong magic, version or length")
        if data[-8:] != le64(xxhash.xxh3_64_intdigest(data[:-8])):
            raise ValueError("wrong checksum")

        for i, name in enumerate(PARAMETERS[self.cls].split()):
            code = "<d" if name in ("eps", "failure") else "<Q"
            setattr(self, name, *struct.unpack_from(code, self.parameters, 8 * i))
        if self.cls == 1:
            self.main, self.main_start = (self.depth, self.width, 1), 0
        elif self.cls == 2:
            self.main, self.main_start = (self.repetitions, self.cells, self.depth), 0
        else:
            self.bucket = 1
            if self.cls == 3 and not self.universe:
                self.bucket = 64 if self.key_type == 1 else 64 + 16 + 8 * self.max_key_bytes
            self.main = (1, self.cells, 7)
            self.main_start = self.locator_rows * self.locator_width * self.bucket

        each = self.main_start + self.main[0] * self.main[1]
        if count != each * (self.window or 1):
            raise ValueError("wrong number of counters")
        code = "d" if self.floats else INTEGER_CODES[size]
        flat = struct.unpack(f"<{count}{code}", zlib.decompress(payload) if compressed else payload)
        self.panes = [list(flat[start : start + each]) for start in range(0, count, each)]

    def to_bytes(self, compress=False):
        flat = [counter + 0 for pane in self.panes for counter in pane]  # -0.0 + 0 is 0.0
        if self.floats:
            size, code = 8, "d"
        else:
            magnitude = max(max(flat), ~min(flat))
            size = min(size for size in INTEGER_CODES if magnitude < 2 ** (8 * size - 1))
            code = INTEGER_CODES[size]
        payload = struct.pack(f"<{len(flat)}{code}", *flat)
        if compress:
            payload = zlib.compress(payload)
        header = HEADER.pack(
            MAGIC, 1, self.cls, self.floats, self.murmur, size, compress, self.seed,
            self.window, len(flat), len(payload), self.parameters,
        )  # fmt: skip
        return header + payload + le64(xxhash.xxh3_64_intdigest(header + payload))

    def hash(self, data):
        if self.murmur:
            return int.from_bytes(mmh3.hash_bytes(data, self.seed % 2**32)[:8], "little")
        return xxhash.xxh64_intdigest(data, self.seed)

    def salt(self, i):
        return self.hash(le64(self.seed) + le64(i)) | 1

    def chain(self, tag, *words):
        state = self.salt(2**32 + tag)
        for word in words:
            state = mix(state ^ word % U64)
        return state

    def code(self, key):
        return mix(key % U64 ^ self.salt(0)) if isinstance(key, int) else self.fingerprint(key)

    def fingerprint(self, key):
        if isinstance(key, str | bytes):
            return self.hash(as_bytes(key))
        if isinstance(key, decimal.Decimal) and key == int(key):
            key = int(key)
        if isinstance(key, decimal.Decimal) and key == float(key):
            key = float(key)
        if isinstance(key, float) and math.isfinite(key) and key == int(key):
            key = int(key)
        if isinstance(key, int):
            return self.code(key) ^ self.salt(1) if key < 0 else self.code(key)
        if isinstance(key, tuple):
            return self.chain(1, len(key), *map(self.fingerprint, key))
        return self.chain(*tag_and_words(key))

    def table(self, key, first_salt, rows, width, picks):
        """The key's cells, counted from the start of the table, and their signs."""
        fingerprint = self.fingerprint(key)
        for row in range(rows):
            taken = set()
            for pick in range(picks):
                product = fingerprint * self.salt(first_salt + row * picks + pick) % U64
                last = width - picks + pick
                cell = ((product >> 32) * (last + 1)) >> 32
                if cell in taken:
                    cell = last
                taken.add(cell)
                yield row * width + cell, -1 if product >> 31 & 1 else 1

    def message(self, key):
        message = le64(self.code(key))
        if not isinstance(key, int):
            data, limit = as_bytes(key), self.max_key_bytes
            message += struct.pack("<H", min(len(data), limit + 1)) + data[:limit]
        return [byte >> bit & 1 for byte in message for bit in range(8)]

    def locator(self, key):
        """The locator's counters that the key changes, and what a delta of 1 adds to each."""
        shape = (LOCATOR_SALT, self.locator_rows, self.locator_width, 1)
        if self.cls == 4:
            for row, (cell, _) in enumerate(self.table(key // self.block_size, *shape)):
                salt = self.salt(LOCATOR_SALT + self.locator_rows + row)
                u = (self.fingerprint(key) * salt % U64) >> 48
                yield cell, (u & 15) + (u >> 4 & 15) + (u >> 8 & 15) + (u >> 12) - 30
        elif self.universe:
            yield from self.table(key, *shape)
        else:
            for cell, sign in self.table(key, *shape):
                for j, bit in enumerate(self.message(key)):
                    yield cell * self.bucket + j, -sign if bit else sign

    def update(self, key, delta):
        pane = self.panes[-1]
        delta = float(delta) if self.floats else delta
        for cell, weight in self.locator(key) if self.main_start else ():
            pane[cell] += weight * delta
        for cell, sign in self.table(key, MAIN_SALT, *self.main):
            pane[self.main_start + cell] += sign * delta

    def counter(self, index):
        # Not sum(), which compensates for rounding from Python 3.12.
        return reduce(add, (pane[index] for pane in self.panes))

    def estimate(self, key):
        cells = self.table(key, MAIN_SALT, *self.main)
        values = sorted(sign * self.counter(self.main_start + cell) for cell, sign in cells)
        a, b = values[(len(values) - 1) // 2], values[len(values) // 2]
        if len(values) % 2:
            return a
        if self.floats:
            return a / 2 + b / 2
        return (a + b) // 2 if a + b >= 0 else -(-(a + b) // 2)

    def merge(self, other):
        for name in ("cls", "floats", "murmur", "seed", "parameters"):
            if getattr(self, name) != getattr(other, name):
                raise ValueError(f"the sketches differ in {name}")
        if self.window or other.window:
            raise ValueError("the format does not define the sum of windows")
        self.panes = [list(map(add, self.panes[0], other.panes[0]))]
