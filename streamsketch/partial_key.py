"""What is known of a heavy key that could not be spelled in full."""

from __future__ import annotations

from dataclasses import dataclass, field

from .engines.layout import Hashing


@dataclass(frozen=True)
class PartialKey:
    """A key that is longer than `max_key_bytes`, or whose spelling failed its check.

    Partial keys are equal when their fingerprints are. A sketch with the same seed and hash
    takes one in `estimate`, `estimate_many` and `query`.

    Attributes
    ----------
    prefix : str or bytes
        As much of the key's start as could be read with confidence. It may be empty.
    fingerprint : int
        The 64-bit hash of the whole key.
    seed, hash
        Those of the sketch.

    Examples
    --------
    >>> from streamsketch import HeavyHitterSketch
    >>> sketch = HeavyHitterSketch(1, key_type=str, max_key_bytes=8)
    >>> sketch.update("https://example.org/a")
    >>> (key,) = sketch.top_k()
    >>> key.prefix, key.matches("https://example.org/a"), key.matches("https://example.org/b")
    ('https://', True, False)
    """

    prefix: str | bytes = field(compare=False)
    fingerprint: int
    seed: int = field(default=0, kw_only=True, compare=False, repr=False)
    hash: str = field(default="xxh64", kw_only=True, compare=False, repr=False)

    def matches(self, key: object) -> bool:
        """Whether `key` has this fingerprint."""
        if isinstance(key, str):
            key = key.encode("utf-8", "surrogatepass")
        if not isinstance(key, bytes | bytearray | memoryview):
            return False
        return Hashing.of(self.seed, self.hash).fingerprint(bytes(key)) == self.fingerprint
