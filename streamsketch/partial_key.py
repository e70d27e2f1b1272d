"""What is known of a heavy key that could not be spelled in full."""

from __future__ import annotations

from ._keys.canonical import canonical
from ._keys.fingerprints import fingerprint
from ._layout import Hashing


class PartialKey:
    """A key that was found but not named: it is too long, too near the noise, or not UTF-8.

    Partial keys are equal when their fingerprints are. A sketch with the same seed and hash
    takes one in `estimate`, `estimate_many` and `query`.

    Attributes
    ----------
    prefix : str or bytes
        As much of the key's start as could be read with confidence. It may be empty.
    fingerprint : int
        The 64-bit hash of the entire key.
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
        """Whether `key` has this fingerprint."""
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
