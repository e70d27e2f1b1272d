"""Format 2 in plain Python, written from docs/format.md alone."""

import struct
import zlib

import xxhash

from .reference import HEADER, MAGIC, U64, Reference, le64, tag_and_words

U32 = 2**32


class Hashing(Reference):
    def __init__(self, seed, murmur):
        self.seed, self.murmur = seed, murmur


class Stored:
    """`contents` is a sketch, a dict of them by packed group, or a dict of either by age.

    A sketch is a dict with its `counters` and, for class 5, its `total`, `entries` and `exact`.
    """

    VERSION = 2

    def __init__(self, data):
        (magic, version, self.cls, self.floats, murmur, container, compressed, seed,
         self.panes, uncompressed, length, parameters) = HEADER.unpack_from(data)  # fmt: skip
        payload, self.hashing = data[HEADER.size : -8], Hashing(seed, murmur)
        assert (magic, version, length) == (MAGIC, self.VERSION, len(payload))
        assert data[-8:] == le64(xxhash.xxh3_64_intdigest(data[:-8]))
        self.rest = zlib.decompress(payload) if compressed else payload
        assert len(self.rest) == uncompressed
        first, second = struct.unpack_from("<QQ", parameters)
        if self.cls == 5:
            self.width = 48 * 2 ** ((second // 2**14).bit_length() - 1)
        self.size = {1: first * second, 5: 32 * getattr(self, "width", 0)}[self.cls]
        self.contents = self.payload(container)
        assert not self.rest

    def payload(self, container):
        member = self.groups if container & 2 else self.sketch
        if container & 1:
            *self.clock, count = self.numbers("QQQBqI")
            return {self.numbers("I")[0]: member() for _ in range(count)}
        return member()

    def take(self, count):
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def numbers(self, codes):
        return struct.unpack(f"<{codes}", self.take(struct.calcsize(f"<{codes}")))

    def run(self, count):
        (width,) = self.take(1)
        if width:
            return list(self.numbers(f"{count}{'d' if self.floats else ' bh i   q'[width]}"))

    def groups(self, member=None):
        member = member or self.sketch
        return {self.take(*self.numbers("I")): member() for _ in range(*self.numbers("I"))}

    def sketch(self):
        if self.cls != 5:
            return {"counters": self.run(self.size) or [0] * self.size}
        if self.floats:
            total, fallen = self.numbers("dd")
        else:
            total, fallen = int.from_bytes(self.take(16), "little", signed=True), 0
        (count,) = self.numbers("I")
        fingerprints, flags, counts = self.numbers(f"{count}Q"), self.take(count), self.run(count)
        lengths = [self.numbers("I")[0] if flag % 8 > 1 else 0 for flag in flags]
        names, table = list(map(self.take, lengths)), self.run(self.size)
        self.take(40 if table else 0)
        counters = list(table or [0] * self.size)
        for fingerprint, flag, value in zip(fingerprints, flags, counts, strict=True):
            self.add(counters, fingerprint, min(flag % 8, 2), value)
        entries = list(zip(fingerprints, flags, counts, names, strict=True))
        sums = {"total": total, "fallen": fallen}
        return {"counters": counters, **sums, "entries": entries, "exact": table is None}

    def add(self, counters, f, kind, delta):
        for r in range(32):
            bits, salt = min(16 + 2 * r, 64), self.hashing.salt(2 + r)
            upper = (f >> 32) + (kind * 0x9E3779B9 if r >= 25 else 0)
            if bits <= 32:
                h = (upper >> (32 - bits)) * salt % U32
            else:
                h = (upper * salt + (f % U32 >> (64 - bits)) * (salt >> 32 | 1)) % U32
            counters[r * self.width + (h * self.width >> 32)] += (
                -delta if (h >> 7 ^ f) & 1 else delta
            )

    def counters_of(self, vector):
        """Those of class 5, for a dict from key to value."""
        counters = [0] * self.size
        for key, value in vector.items():
            kind = int(key < 0) if isinstance(key, int) else 2
            self.add(counters, self.hashing.fingerprint(key), kind, value)
        return counters


def name(key):
    """The form and the bytes."""
    if isinstance(key, str | bytes):
        return (2, key.encode("utf-8", "surrogatepass")) if isinstance(key, str) else (3, key)
    if isinstance(key, int):
        return int(key < 0), le64(-1 - key if key < 0 else key).rstrip(b"\0")
    if isinstance(key, tuple):
        return 4, b"".join(map(packed, key))
    tag, *words = tag_and_words(key)
    return 5, bytes([tag]) + b"".join(le64(word % U64) for word in words)


def packed(key):
    form, data = name(key)
    head, digits = 8 * len(data) + form, []
    while head:
        head, digit = divmod(head, 128)
        digits.append(digit + 128 * bool(head))
    return bytes(digits or [0]) + data
