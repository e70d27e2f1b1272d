"""Class 6 and its pieces in plain Python, written from docs/format.md alone."""

import struct

import xxhash

from .reference import HEADER, MAGIC, U64, as_bytes, le64, mix, tag_and_words
from .reference_2 import U32, Hashing, name

P, Q = 2**72 - 93, 2**32 - 5


def base_128(number):
    rest, digit = divmod(number, 128)
    return bytes([digit + 128]) + base_128(rest) if rest else bytes([digit])


def tuple_text(key):
    text = b""
    for member in key:
        form, data = (4, tuple_text(member)) if isinstance(member, tuple) else name(member)
        text += base_128(8 * len(data) + (2 if form == 3 else form)) + data
    return text


def tag_and_text(key):
    if isinstance(key, str | bytes):
        return 63, as_bytes(key)
    if isinstance(key, tuple):
        return 1, tuple_text(key)
    tag, *words = tag_and_words(key)
    return tag, b"".join(le64(word % U64) for word in words)


def bitmap(items):
    return sum(bool(item) << i for i, item in enumerate(items)).to_bytes(
        -(-len(items) // 8), "little"
    )


class Difference:
    """A sketch of class 6. A cell is a list: its count, its words and its check."""

    def __init__(self, k, max_key_bytes, cells, seed=0, murmur=False):
        self.k, self.max_key_bytes, self.hashing = k, max_key_bytes, Hashing(seed, murmur)
        self.words = -(-(14 + 8 * max_key_bytes) // 71)
        self.moduli = [U64, *[P] * self.words, Q]
        self.cells = [[0] * len(self.moduli) for _ in range(cells)]
        self.strata, self.total, self.checksum = [0] * 256, 0, 0

    def hash_and_code(self, key):
        kind = sort = int(key < 0) if isinstance(key, int) else 2
        f = body = self.hashing.fingerprint(key)
        if kind == 2 and self.max_key_bytes:
            tag, text = tag_and_text(key)
            if len(text) <= self.max_key_bytes:
                kind, sort, f = 3, 3 + tag, self.hashing.fingerprint(text)
                body = tag + 64 * int.from_bytes(text + b"\1", "little")
        h = mix(f ^ self.hashing.salt(2) * (sort + 1) % U64)
        return h, kind + 4 * ((h >> 3) % 32) + 128 * body

    def plus(self, cell, other, factor=1):
        return [(a + factor * b) % m for a, b, m in zip(cell, other, self.moduli, strict=True)]

    def update(self, key, delta):
        h, code = self.hash_and_code(key)
        a, b = mix(h), mix(mix(h))
        span = 2 ** (len(self.cells) - 1).bit_length()
        term = [1, *(code // 2 ** (71 * i) % 2**71 for i in range(self.words)), h % U32]
        for r, bits in enumerate([a % U32, a >> 32, b % U32, b >> 32]):
            cell = (4 * bits + r) % span
            cell -= span // 2 if cell >= len(self.cells) else 0
            self.cells[cell] = self.plus(self.cells[cell], term, delta)
        zeros = next(bit for bit in range(32) if (h >> 32 | 2**31) >> bit & 1)
        self.strata[8 * zeros + h % 8] = (self.strata[8 * zeros + h % 8] + delta * (h % U32)) % Q
        self.total, self.checksum = self.total + delta, self.checksum + delta * h

    # Writing.

    def sums(self):
        sizes = (self.total, 16), (self.checksum, 24)
        return b"".join(number.to_bytes(size, "little", signed=True) for number, size in sizes)

    def stored_strata(self):
        return bitmap(self.strata) + b"".join(struct.pack("<I", s) for s in self.strata if s)

    def run(self, cells, checks):
        written = [any(cell if checks else cell[:-1]) for cell in cells]
        data, last = bitmap(written), 0
        for (count, *words, check), wanted in zip(cells, written, strict=True):
            if wanted:
                d, last = (count - last + 2**63) % U64 - 2**63, count
                data += base_128(2 * d if d >= 0 else -2 * d - 1)
                data += b"".join(word.to_bytes(9, "little") for word in words)
                data += struct.pack("<I", check) if checks else b""
        return data

    def to_bytes(self):
        payload = self.sums() + self.stored_strata() + self.run(self.cells, True)
        parameters = struct.pack("<3Q", self.k, self.max_key_bytes, len(self.cells))
        codes, sizes = (3, 6, 0, self.hashing.murmur, 0, 0), (0, len(payload), len(payload))
        data = HEADER.pack(MAGIC, *codes, self.hashing.seed, *sizes, parameters) + payload
        return data + le64(xxhash.xxh3_64_intdigest(data))

    def pieces(self):
        stream, seed = list(self.cells), 0
        for i in reversed(range(4, len(stream))):
            stream[parent(i)] = self.plus(stream[parent(i)], stream[i])
        fields = self.hashing.murmur, self.max_key_bytes, self.k, len(stream), self.hashing.seed
        bodies, n = [b"DIF\3" + struct.pack("<BHIIQ", *fields) + self.sums()], 0
        while n < len(stream):
            bodies.append(self.run(stream[n : (n := n + 16 + n // 16)], False))
        bodies[min(48, len(bodies) - 1)] += self.stored_strata()
        for number, body in enumerate(bodies):
            yield (piece := sealed(bytes([number]) + body, seed))
            seed = seed if number else int.from_bytes(piece[-4:], "little")

    # Reading.

    @classmethod
    def from_bytes(cls, data):
        magic, version, kind, _, murmur, *_, seed, _, _, _, parameters = HEADER.unpack_from(data)
        assert (magic, version, kind) == (MAGIC, 3, 6)
        assert data[-8:] == le64(xxhash.xxh3_64_intdigest(data[:-8]))
        self, source = cls(*struct.unpack_from("<3Q", parameters), seed, murmur), Source(data)
        source.take(HEADER.size)
        self.total, self.checksum = source.number(16, True), source.number(24, True)
        self.strata, self.cells = source.strata(), source.run(len(self.cells), self.words, 4)
        assert len(source.rest) == 8
        return self

    @classmethod
    def from_pieces(cls, pieces):
        """The table that so many pieces give. Its checks are zero."""
        first, *others = pieces
        assert first == sealed(b"\0DIF\3" + first[5:-4], 0)
        murmur, max_key_bytes, k, cells, seed = struct.unpack_from("<BHIIQ", first, 5)
        self, source = cls(k, max_key_bytes, 0, seed, murmur), Source(first[24:])
        self.total, self.checksum = source.number(16, True), source.number(24, True)
        for number, piece in enumerate(others, 1):
            assert piece == sealed(bytes([number]) + piece[1:-4], Source(first[-4:]).number(4))
            source, n = Source(piece[1:-4]), len(self.cells)
            for i, cell in enumerate(source.run(min(16 + n // 16, cells - n), self.words, 0), n):
                self.cells.append(cell)
                if i >= 4:
                    self.cells[parent(i)] = self.plus(self.cells[parent(i)], cell, -1)
            if number == 48 or (number < 48 and len(self.cells) == cells):
                self.strata = source.strata()
            assert not source.rest
        return self


def parent(i):
    return i - 2 ** (i.bit_length() - 1)


def sealed(data, seed):
    return data + struct.pack("<I", xxhash.xxh3_64_intdigest(data, seed) % U32)


class Source:
    def __init__(self, data):
        self.rest = data

    def take(self, count):
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def number(self, size, signed=False):
        return int.from_bytes(self.take(size), "little", signed=signed)

    def base_128(self):
        digit = self.number(1)
        return digit if digit < 128 else digit - 128 + 128 * self.base_128()

    def bitmap(self, count):
        bits = self.number(-(-count // 8))
        return [bits >> i & 1 for i in range(count)]

    def strata(self):
        return [self.number(4 * bit) for bit in self.bitmap(256)]

    def run(self, count, words, check_bytes):
        cells, last = [], 0
        for bit in self.bitmap(count):
            half, odd = divmod(self.base_128() if bit else 0, 2)
            last = (last + (-half - 1 if odd else half)) % U64
            sums = [self.number(9 * bit) for _ in range(words)]
            cells.append([last * bit, *sums, self.number(check_bytes * bit)])
        return cells
