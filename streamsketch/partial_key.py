"""What a result holds in place of a key that the sketch cannot give back in full."""

from __future__ import annotations

from ._keys.canonical import canonical
from ._keys.fingerprints import fingerprint
from ._layout import Hashing


class PartialKey:
    """Stands in a result for a key whose value is known, but whose full name is not.

    Three sketches can return one, and never for an integer key:

    A `TopKSketch` does so when it dropped the key's name to stay within its budget, or when the
    name was too long to keep.

    A `DifferenceSketch` does so when the key does not fit in `max_key_bytes`. That is 0 by default,
    so by default strings come back as `PartialKey`s.

    A `HeavyHitterSketch` does so when the key is longer than `max_key_bytes`, when noise hides part
    of it, or when `key_type` is str and the key is not valid UTF-8.

    To get the full key, pass the keys that it might be as `candidates` to the method that listed
    it, or test one with `matches`. You can also pass a `PartialKey` to `estimate`, `estimate_many`
    or `query` of a sketch that has the same seed and hash, unless that sketch takes only integers.
    You cannot pass one to `update`.

    Parameters
    ----------
    prefix, fingerprint, seed, hash
        The attributes of these names. Sketches build partial keys, so you rarely need to.

    Attributes
    ----------
    prefix : str or bytes
        The start of the key, as far as the sketch knows it. It is often empty.
    fingerprint : int
        The 64-bit hash of the whole key.
    seed : int
        The seed of the sketch that made the fingerprint.
    hash : str
        The hash algorithm of that sketch.

    Operators
    ---------
    a == b, hash(a)
        Two partial keys are equal if their fingerprints are. A partial key never equals its full
        key: use `matches` for that.

    Examples
    --------
    >>> from streamsketch import HeavyHitterSketch
    >>> sketch = HeavyHitterSketch(1, key_type=str, max_key_bytes=8)
    >>> sketch.update("https://example.org/a", 3)
    >>> (key,) = sketch.top_k()
    >>> key.prefix, key.matches("https://example.org/a"), sketch.estimate(key)
    ('https://', True, 3)
    >>> dict(sketch.top_k(candidates=["https://example.org/a", "https://example.org/b"]))
    {'https://example.org/a': 3}
    """

    # Not a dataclass, which would add a fifth to the time that importing the package takes.
    prefix: str | bytes
    fingerprint: int
    seed: int
    hash: str

    def __init__(
        self, prefix: str | bytes, fingerprint: int, *, seed: int = 0, hash: str = "xxh64"
    ) -> None:
        vars(self).update(prefix=prefix, fingerprint=fingerprint, seed=seed, hash=hash)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{name} is read-only")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PartialKey):
            return NotImplemented
        return self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"PartialKey({self.prefix!r}, {self.fingerprint:#018x})"

    def matches(self, key: object) -> bool:
        """Return whether `key` is the full key, judging by its fingerprint."""
        try:
            return fingerprint(Hashing.of(self.seed, self.hash), canonical(key)) == self.fingerprint
        except (TypeError, ValueError):
            return False


def partial_key(hashing: Hashing, fingerprint: int, start: bytes, text: bool) -> PartialKey:
    """As `text`, the prefix ends before the first bytes that are not a whole character."""
    prefix: str | bytes = start
    if text:
        try:
            prefix = start.decode("utf-8", "surrogatepass")
        except UnicodeDecodeError as error:
            prefix = start[: error.start].decode("utf-8", "surrogatepass")
    hash = "murmur3" if hashing.murmur else "xxh64"
    return PartialKey(prefix, fingerprint, seed=hashing.seed, hash=hash)
