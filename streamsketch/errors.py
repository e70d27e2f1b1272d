"""The library's exceptions. Other bad input raises TypeError, ValueError or OverflowError."""


class SketchError(Exception):
    """The base of every exception that this library defines.

    The library also raises the built-in `TypeError`, `ValueError` and `OverflowError` for bad
    input, and those need not derive from this class.
    """


class IncompatibleSketchError(SketchError, ValueError):
    """Two sketches cannot be combined, because their classes or parameters differ.

    The message names the difference. A class's own `from_bytes` and `load` also raise this when the
    data holds another class.
    """


class CorruptSketchError(SketchError, ValueError):
    """Stored data cannot be loaded: it is damaged, in a newer format, or above `max_bytes`.

    `DifferenceSketch.reconcile` also raises this for a piece that is damaged, repeated or out of
    order.
    """


class RecoveryError(SketchError):
    """The sketch holds too little information to work out the values that you asked for.

    A `DifferenceSketch` raises this when too many keys are not zero, when a value does not fit an
    int64, or when the other side's pieces end too soon. `query(method="peel")` raises it when the
    sketch has too few cells for the set of keys.

    Attributes
    ----------
    differences : int or None
        About how many keys are not zero, if a `DifferenceSketch` raised the error and can tell. Use
        it to choose a larger k.
    """

    differences: int | None = None
    """From a `DifferenceSketch`: about how many keys are not zero, if it can tell."""


class MissingValueError(SketchError, TypeError, ValueError):
    """A key or delta is null: a wrong type in a list, and a wrong value in a typed column."""


class MissingColumnError(SketchError, ValueError, KeyError):
    """A frame lacks the named column: a wrong argument, and what pandas calls a KeyError."""

    __str__ = ValueError.__str__  # KeyError would put the message in quotes.


class InexactKeyError(SketchError, TypeError, ValueError):
    """A number cannot serve as a key: a wrong value of a type that is often right."""


class ShapeError(SketchError, TypeError, ValueError):
    """Rows are tuples where they must not be: a wrong type in a list, a wrong shape in a frame."""


class InvalidTimeError(SketchError, TypeError, ValueError):
    """Text that is not ISO 8601, or a count that is no time: a wrong value, or a wrong type."""
