"""The protocol through which the algebra, the storage and the containers reach anything linear.

A sketch, a window or groups is a *blueprint*, which never changes, and a *state*. Containers meet
the protocol too, and so they nest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .._engines import extension
from .._inputs.batches import Batch
from .._inputs.chunks import Chunk
from .._inputs.parts import Hashed
from .._inputs.reading import KeySet
from .._inputs.times import SECONDS_IN_UTC, TimeRule
from .._layout import AnyLayout, Array
from .._storage.fields import Reader, Writer
from .._storage.header import Form
from ..estimates import Estimates
from .lock import Lock, Step, commit

if TYPE_CHECKING:
    from typing_extensions import Self

NEVER = -(2**63)

Plan = list[Step]
"""A change that has passed every check. Nothing is changed until `commit` takes its steps."""


class Transaction(Protocol):
    """Updates on their way into a state, which shows none of them yet."""

    def add(self, chunk: Chunk) -> None: ...

    def compact(self) -> None:
        """Let go of the chunks so far: a slice of one keeps all of it alive."""
        return

    def plan(self) -> Plan: ...


class State(Protocol):
    """What one sketch holds, or a container's many. The caller holds the lock that guards it.

    A change that would overflow a counter raises OverflowError and changes nothing. Transactions
    and plans let a container change many states as one.
    """

    __slots__ = ()

    @property
    def nbytes(self) -> int: ...

    def copy(self) -> Self: ...

    def snapshot(self) -> Self:
        """A copy to hand to a user, in which nothing is packed."""
        return self.copy()

    def astype(self, blueprint: Blueprint) -> Self:
        """A copy for a blueprint that has the other type of counter."""

    def equals(self, other: Self) -> bool: ...

    def is_empty(self) -> bool:
        """Whether it equals a new state."""

    def is_blank(self) -> bool:
        """Whether a new state would serve as well, so that it need not be stored."""
        return self.is_empty()

    def encode(self, writer: Writer) -> None: ...

    def sketches(self) -> Mapping[int, SketchState]:
        """The sketch of each group by its label, or the one sketch under 0. A window has none."""
        return {}

    def named_keys(self) -> Iterator[object]:
        """The keys whose names it holds."""
        for sketch in self.sketches().values():
            yield from sketch.named_keys()

    def transaction(self) -> Transaction: ...

    def plan_pack(self) -> Plan:
        """Take less memory, since changes will be rare. That changes no later result."""
        return []

    def plan_clear(self) -> Plan: ...

    def plan_combine(self, other: Self, operation: np.ufunc) -> Plan:
        """Add or subtract the state of a like blueprint."""

    def plan_scale(self, factor: float, operation: np.ufunc) -> Plan:
        """Multiply or divide by `factor`."""

    def absorb(self, other: Self) -> None:
        """Add `other` to a sum that nobody else sees, which may be over budget until `settle`."""
        commit(self.plan_combine(other, np.add))

    def settle(self) -> None:
        return

    def add_batch(self, lock: Lock, batch: Batch, threads: int = 1) -> None:
        """This alone takes the lock itself, since a state may read the batch first."""

        def work() -> None:
            transaction = self.transaction()
            for rows in batch.split(batch.step):
                transaction.add(rows.read())
            commit(transaction.plan())

        lock.write(work)


class SketchState(State, Protocol):
    """The image of one vector under a layout's matrix, however it is kept.

    A question returns the work that is left once the lock has been let go.
    """

    if not TYPE_CHECKING:
        __slots__ = ()

    bound: float
    """At least the magnitude of every counter."""
    # In a window's sum: the newest pane that has a part of it, and when to add it up afresh.
    last_pane: int = NEVER
    recount_at: int = NEVER

    def sketches(self) -> Mapping[int, SketchState]:
        return {0: self}

    def named_keys(self) -> Iterator[object]:
        return iter(())

    def as_twin(self) -> SketchState:
        """The same state in NumPy, which is not to be changed."""
        return self

    def take_out(self, pane: Self) -> None:
        """Subtract a pane from a window's sum that nobody else sees."""
        commit(self.plan_combine(pane, np.subtract))

    def is_lossless(self) -> bool:
        """Whether it shows as much as it would had its parts been added in any other way."""
        return True

    def counters(self) -> Array: ...

    def estimates(self, keys: Hashed) -> Array: ...

    def query(self, keys: KeySet, method: str, confidence: float) -> Callable[[], Estimates]: ...

    def product(self, other: Self) -> tuple[float, float, float]:
        """The inner product, and two units that it is still to be multiplied by."""


class NumpyState(SketchState, Protocol):
    """A family's state in NumPy, which is the specification of its native one."""

    __slots__ = ()

    @classmethod
    def empty(cls, layout: AnyLayout, dtype: str) -> Self: ...

    @classmethod
    def decode(cls, layout: AnyLayout, dtype: str, reader: Reader) -> Self:
        """Raises CorruptSketchError for a damaged payload."""


class Blueprint(Protocol):
    """A class and its checked parameters. Like objects share one."""

    layout: AnyLayout
    """That of each sketch in it."""
    real: bool
    form: Form
    columns: tuple[str, ...]
    """What each update needs beside its key and delta: any of "time" and "group"."""
    time_rule: TimeRule = SECONDS_IN_UTC
    least_bytes: int = 0
    """The memory that even an empty state takes."""

    @property
    def matrix(self) -> extension.Matrix | None:
        """What native calls know of its sketches. None where only Python may make changes."""

    def state(self) -> State:
        """That of an empty stream."""

    def decode(self, reader: Reader) -> State: ...

    def write_settings(self, writer: Writer) -> None:
        """The parameters that come before the state in a payload, since the header lacks them."""
        return

    def wrap(self, state: State, lock: Lock) -> object:
        """The public object that works on `state` itself."""

    def difference(self, other: Blueprint) -> str | None:
        """What keeps the two from being combined, in words."""

    def copy_of(self, state: State) -> State:
        """A copy for this blueprint, of the state of a like one."""
        return state.copy()

    def own(self, state: State) -> State:
        """The same state, from NumPy, for the engine in use."""
        return state

    def but(self, **changes: object) -> Blueprint:
        """The same, with some parameters of its sketches changed."""
