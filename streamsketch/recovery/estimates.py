"""The pickles of release 1.0.0 look for `Estimates` here."""

from ..estimates import Estimates as Estimates
