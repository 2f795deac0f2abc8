"""What a result says about itself."""

from enum import IntEnum


class Status(IntEnum):
    """The ``status`` field. Users store these codes in NetCDF files: only ever append."""

    OK = 0
    LIGHT = 1
    INFINITE = 2
    POOR_FIT = 3
    TOO_FEW = 4
    EMPTY = 5
    NOT_FINITE = 6
    AT_BOUND = 7
    NOT_POSITIVE = 8


STATUS_NAMES = [status.name.lower() for status in Status]


class HeavyTailWarning(UserWarning):
    """A result needs a second look, for instance because the mean may be infinite.

    Examples
    --------
    >>> import warnings
    >>> from tailaccessor import HeavyTailWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", HeavyTailWarning)
    """
