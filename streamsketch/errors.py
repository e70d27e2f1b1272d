"""The library's exceptions. Other bad input raises TypeError, ValueError or OverflowError."""


class SketchError(Exception):
    """The base of every exception that this library defines."""


class IncompatibleSketchError(SketchError, ValueError):
    """Two sketches differ in class or in a parameter, so their counters cannot be combined."""


class CorruptSketchError(SketchError, ValueError):
    """Stored bytes are damaged, too new or too large to load."""


class RecoveryError(SketchError):
    """Peeling got stuck: the sketch has too few cells for the keys."""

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
