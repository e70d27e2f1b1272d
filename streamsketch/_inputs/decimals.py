"""A part that is decimals of one scale, such as a column of money."""

from __future__ import annotations

import decimal

import numpy as np

from .. import _engines
from .._keys.numeric import from_scaled
from .._keys.tags import Canonical, Tag
from .._layout import NO_INTEGER, Array, Keys
from .arrays import Integers, Values, chain_of
from .objects import Objects
from .parts import Hashed, Part, Reading
from .rules import ambiguous, takes_any_key

_MOST_PLACES = 18  # The largest power of ten in an int64.


def as_objects(coefficients: list[int], places: int) -> Objects:
    return Objects([decimal.Decimal(f"{coefficient}e{-places}") for coefficient in coefficients])


def read(words: Array, places: int, nulls: Array | None) -> Part:
    """Each row of `words` is a coefficient in two's complement, lowest word first."""
    if nulls is not None:
        words = np.where(nulls[:, None], 0, words)
    lowest = words[:, 0].astype(np.int64)
    if 0 <= places <= _MOST_PLACES and (words[:, 1:] == (lowest >> 63)[:, None]).all():
        whole = lowest // 10**places
        is_whole = (whole * 10**places == lowest).all()
        return Integers(whole) if is_whole else Decimals(lowest, places)
    wide = [int.from_bytes(row.tobytes(), "little", signed=True) for row in words]
    return as_objects(wide, places)


class Decimals(Values):
    """`values / 10**places`."""

    def __init__(self, values: Array, places: int) -> None:
        self.values, self.places = values, places

    def resolved(self) -> Part:
        return as_objects(self.values.tolist(), self.places).with_nulls(self.nulls)

    def refuse_numbers(self, first: int) -> None:
        raise ambiguous(first)

    def _canonical(self) -> list[Canonical]:
        return [from_scaled(coefficient, self.places) for coefficient in self.values.tolist()]

    def _hash(self, reading: Reading) -> Hashed:
        if not takes_any_key(reading.layout):
            return self.resolved().hash(reading)
        engine, hashing = _engines.active, reading.layout.hashing
        coefficients, places = self._shortest()
        fingerprints = chain_of(reading, Tag.DECIMAL, places, coefficients)
        kinds = np.full(len(self), NO_INTEGER, np.uint8)

        rows = np.flatnonzero(places == 0)
        fingerprints[rows] = engine.fingerprint_integers(hashing, coefficients[rows])
        kinds[rows] = coefficients[rows] < 0

        # A decimal is a float if the fives of its denominator cancel, and 53 bits hold the rest.
        rows = np.flatnonzero((coefficients // 5 * 5 == coefficients) & (places > 0))
        numerators, rest = np.divmod(coefficients[rows], 5 ** places[rows])
        exact = (rest == 0) & (np.abs(numerators) < 2**53)
        floats = numerators[exact] / 2.0 ** places[rows[exact]]
        fingerprints[rows[exact]] = chain_of(reading, Tag.FLOAT, floats.view(np.uint64))
        return Hashed(Keys.of(fingerprints), None, kinds)

    def _shortest(self) -> tuple[Array, Array]:
        """Each value's coefficient and places, with no zero at the end of its fraction."""
        coefficients, places = self.values.copy(), np.full(len(self), self.places, np.int64)
        rows = np.flatnonzero(coefficients // 10 * 10 == coefficients)
        for _ in range(self.places):
            coefficients[rows] = shorter = coefficients[rows] // 10
            places[rows] -= 1
            rows = rows[shorter // 10 * 10 == shorter]
        return coefficients, places
