"""Merging, comparing, copying and storing, written once for the sketches and their containers."""

from __future__ import annotations

import sys
from functools import partial
from typing import TYPE_CHECKING, ClassVar, TypeVar, cast

import numpy as np

from .. import _engines
from .._engines import extension, native_call
from .._inputs.objects import mark_of
from .._inputs.short import Plain, plain_column
from .._inputs.times import read_time
from .._inputs.zones import UTC_ZONE
from .._keys.canonical import canonical
from .._keys.fingerprints import fingerprint
from .._keys.names import name_of
from .._storage import files
from .._storage.fields import Reader, Writer
from .._storage.records import DEFAULT_MAX_BYTES, Record, encode
from ..errors import IncompatibleSketchError
from ..partial_key import PartialKey
from .base import Blueprint, State
from .lock import Lock, commit

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self

STORED_CLASSES: dict[str, type[Summable]] = {}
"""By the names that headers give them. `_loading` fills it."""

T = TypeVar("T", bound="Summable")

_familiar: dict[tuple[type | None, bytes], tuple[extension.Matrix, Blueprint, type, type]] = {}
"""For `restore_sketch` in c/stored.c, by the wanted class, if any, and part of the header."""
_FIRST_PARAMETERS, _MOST_FAMILIAR = slice(48, 64), 128
_FAMILIAR_SIZE = 2**26  # So many counters, and any names beside them, are within the default limit.

_CURES = {"dtype": 'use astype("float64")', "budget": "shrink() the larger one"}


class Summable(extension.Core):
    """A blueprint, a state and the lock that guards the state."""

    _NOUN: ClassVar[str]
    """What the objects that it can be combined with are called."""
    _STORED_AS: ClassVar[str]

    _blueprint: Blueprint
    _state: State
    _lock: Lock

    @classmethod
    def _on(
        cls, blueprint: Blueprint, state: State | None = None, lock: Lock | None = None
    ) -> Self:
        """One that works on `state` itself, or on a new one."""
        item = cls.__new__(cls)
        item._attach(blueprint, state or blueprint.state(), lock or Lock())
        return item

    def _attach(self, blueprint: Blueprint, state: State, lock: Lock) -> None:
        self._bind(blueprint, state, lock, blueprint.matrix, blueprint.columns)

    def _identify(self, key: object) -> tuple[int, int, int, bytes] | None:
        """For the native engine: the fingerprint, mark, form and name of a key it cannot read."""
        if isinstance(key, PartialKey):
            return None
        try:
            checked = canonical(key)
        except (TypeError, ValueError):  # The general path words the refusal.
            return None
        return (
            fingerprint(self._blueprint.layout.hashing, checked),
            mark_of(checked),
            *name_of(checked),
        )

    def _read_time(self, time: object) -> int | None:
        """For the native engine. The general path words the refusal of a bad time."""
        try:
            return read_time(time, rule=self._blueprint.time_rule)
        except (TypeError, ValueError):
            return None

    def _plain_column(self, column: object) -> Plain | None:
        """For the native engine."""
        return plain_column(column, self._blueprint.time_rule.zone is UTC_ZONE)

    def _offset_around(self, local: int) -> tuple[int, int, int]:
        """For the native engine: a span of local times, and how far ahead of UTC they all are."""
        return self._blueprint.time_rule.zone.offsets.around(local)

    def __repr__(self) -> str:
        return repr(self._blueprint)

    @property
    def nbytes(self) -> int:
        """About how many bytes of memory the contents take now."""
        return self._lock.read(lambda: self._state.nbytes)

    def __sizeof__(self) -> int:
        """Dask plans its memory by this."""
        return object.__sizeof__(self) + self.nbytes

    # Adding and comparing.

    def _is_kin(self, other: object) -> bool:
        """Whether `other` is the sort of thing to combine with, whatever its parameters."""
        return isinstance(other, Summable) and other._NOUN == self._NOUN

    def _combine(self, other: Self, operation: np.ufunc) -> Self:
        mine, theirs = self._state, like(self, other)._state
        self._lock.write_with(other._lock, lambda: commit(mine.plan_combine(theirs, operation)))
        return self

    def merge(self, other: Self) -> Self:
        """Add the updates of `other` to this object, and return this object.

        The two must have the same class and parameters, except that the k of a `TopKSketch` and a
        window's `max_jump`, `on_jump` and `time_unit` may differ.

        Raises
        ------
        IncompatibleSketchError
            If the two cannot be combined. Nothing is changed.
        OverflowError
            If a counter would leave the range of its dtype. Nothing is changed.

        Examples
        --------
        >>> from streamsketch import CountSketch
        >>> a, b = CountSketch(100), CountSketch(100)
        >>> a.update("x", 5)
        >>> b.update("x", 2)
        >>> (a + b).estimate("x"), a.merge(b).estimate("x")
        (7, 7)
        """
        return self._combine(other, np.add)

    def __iadd__(self, other: Self) -> Self:
        return self.merge(other) if self._is_kin(other) else NotImplemented

    def __add__(self, other: Self) -> Self:
        return self.copy().merge(other) if self._is_kin(other) else NotImplemented

    def __radd__(self, other: int) -> Self:
        """`sum(sketches)` starts from 0."""
        return self.copy() if type(other) is int and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Summable) and self._is_kin(other)):
            return NotImplemented
        alike = not self._blueprint.difference(other._blueprint)
        return alike and self._lock.read_with(other._lock, lambda: self._state.equals(other._state))

    __array_ufunc__ = None  # So that `np.float64(2) * sketch` comes to __rmul__.

    # Copies.

    def copy(self) -> Self:
        """Return an equal copy. A change to either one does not affect the other."""
        return self._on(self._blueprint, self._lock.read(self._state.copy))

    def empty_like(self) -> Self:
        """Return an empty object with the same class and parameters, ready to merge with this."""
        return self._on(self._blueprint)

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    # The stored form.

    @native_call
    def to_bytes(self, compress: bool = False) -> bytes:
        """Return the parameters and the contents as bytes, which `from_bytes` restores.

        The format is the same on every machine and engine. Compare objects with `==`, and not by
        their bytes: equal objects can store different details, such as which names a `TopKSketch`
        kept.

        Parameters
        ----------
        compress : bool
            Whether to compress the bytes with zlib.
        """
        return self._lock.read(encode, self._blueprint.form, self._encode, compress)

    def _encode(self, writer: Writer) -> None:
        self._blueprint.write_settings(writer)
        self._state.encode(writer)

    @classmethod
    def _stored_blueprint(cls, record: Record) -> tuple[Blueprint, Reader]:
        """The blueprint of this class's part of a record, and the payload after its settings."""
        raise NotImplementedError

    @classmethod
    def _stored_member(cls, record: Record) -> tuple[Blueprint, Reader]:
        """The same, for the class that this container holds."""
        names = record.header.class_names
        return STORED_CLASSES[names[names.index(cls._STORED_AS) + 1]]._stored_blueprint(record)

    @classmethod
    def _restore(cls, record: Record) -> Self:
        if (name := record.header.class_names[0]) != cls._STORED_AS:
            raise IncompatibleSketchError(
                f"the data holds a {name}, not a {cls.__name__}: "
                "streamsketch.load and streamsketch.from_bytes open any class"
            )
        blueprint, reader = cls._stored_blueprint(record)
        state = blueprint.decode(reader)
        reader.finish()
        if (
            blueprint.matrix
            and not blueprint.form.containers
            and blueprint.layout.size <= _FAMILIAR_SIZE
        ):
            if len(_familiar) >= _MOST_FAMILIAR:
                _familiar.clear()
            for wanted in (cls, None) if cls is STORED_CLASSES[name] else (cls,):
                key = wanted, blueprint.matrix.header[_FIRST_PARAMETERS]
                _familiar[key] = blueprint.matrix, blueprint, cls, Lock
        return cls._on(blueprint, state)

    @classmethod
    def from_bytes(cls, data: Buffer, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Self:
        """Restore an object of this class from the bytes that `to_bytes` returned.

        Parameters
        ----------
        data : bytes-like
            The stored bytes, compressed or not.
        max_bytes : int
            The most memory that the restored object may take. Lower it for data that you do not
            trust.

        Raises
        ------
        CorruptSketchError
            If the data is damaged, is in a newer format, or needs more than `max_bytes`.
        IncompatibleSketchError
            If the data holds another class. `streamsketch.from_bytes` restores every class.

        Examples
        --------
        >>> from streamsketch import CountSketch
        >>> sketch = CountSketch(100)
        >>> sketch.update("a", 3)
        >>> CountSketch.from_bytes(sketch.to_bytes()).estimate("a")
        3
        """
        return _restore_familiar(data, max_bytes, cls) or cls._restore(Record(data, max_bytes))

    def save(self, path: files.Place, compress: bool = False) -> None:
        """Write the bytes of `to_bytes` to a file, which `load` restores.

        Parameters
        ----------
        path : str, path or binary file
            A file at this path is replaced in one step, so it stays whole if the write fails. An
            open file is written at its current position.
        compress : bool
            Whether to compress the bytes with zlib.
        """
        files.write_sketch(path, self.to_bytes(compress))

    @classmethod
    def load(cls, path: files.Place, *, max_bytes: int = DEFAULT_MAX_BYTES) -> Self:
        """Restore an object of this class from a file that `save` wrote.

        `path` may also be an open binary file. `max_bytes` and the errors are as in `from_bytes`.
        """
        return cls.from_bytes(files.read_sketch(path, max_bytes), max_bytes=max_bytes)

    def __reduce__(self) -> tuple[object, ...]:
        return partial(self.from_bytes, max_bytes=sys.maxsize), (compact_bytes(self),)

    @classmethod
    def _unpickle(cls, data: bytes) -> Self:
        """The pickles of release 1.0.0 name this method, so it must stay."""
        return cls.from_bytes(data, max_bytes=sys.maxsize)


def _restore_familiar(data: Buffer, max_bytes: int, wanted: type[T] | None) -> T | None:
    """A sketch like one that was restored before, with no look at its header in Python."""
    if type(data) is not bytes or type(max_bytes) is not int or max_bytes < DEFAULT_MAX_BYTES:
        return None
    known = _familiar.get((wanted, data[_FIRST_PARAMETERS]))
    if known is None or _engines.active.NAME != "native":
        return None
    return extension.restore_sketch(known, data)  # type: ignore[return-value]


def restore(data: Buffer, max_bytes: int) -> Summable:
    """Whichever class the data holds."""
    if (item := _restore_familiar(data, max_bytes, None)) is not None:
        return item
    record = Record(data, max_bytes)
    return STORED_CLASSES[record.header.class_names[0]]._restore(record)


def parts_of(item: Summable) -> tuple[Blueprint, State, Lock]:
    """All that containers and adapters know of a sketch, a window or groups."""
    return item._blueprint, item._state, item._lock


def blueprint_of(template: object) -> Blueprint:
    if not isinstance(template, Summable):
        raise TypeError(f"template must be a sketch, not {type(template).__name__}")
    return template._blueprint


def overrides(cls: type, *methods: str) -> bool:
    """Whether a user's subclass has its own version of any of these, which must then be called."""
    users = (base for base in cls.__mro__ if not base.__module__.startswith("streamsketch."))
    return any(vars(base).keys() & methods for base in users)


def empty(blueprint: Blueprint) -> Summable:
    return cast(Summable, blueprint.wrap(blueprint.state(), Lock()))


def like(item: T, other: object) -> T:
    """`other`, if it can be combined with `item`."""
    if not item._is_kin(other):
        raise TypeError(f"expected a {item._NOUN}, not {type(other).__name__}")
    require_like(item._blueprint, cast(T, other)._blueprint)
    return cast(T, other)


def require_like(mine: Blueprint, theirs: Blueprint) -> None:
    if mine is not theirs and (difference := mine.difference(theirs)):
        cure = _CURES.get(difference.split()[0], "use empty_like()")
        raise IncompatibleSketchError(
            f"the sketches differ in {difference}: build both alike, or {cure}"
        )


def compact_bytes(item: Summable) -> bytes:
    """The stored form, compressed if it is mostly zeros: then that is quick, and gains most."""
    data = item.to_bytes()
    sparse = len(data) > 1024 and 8 * np.count_nonzero(np.frombuffer(data, np.uint8)) < len(data)
    return item.to_bytes(compress=True) if sparse else data
