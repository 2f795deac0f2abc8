"""The name under which the second release pickled the status in a Series of fields."""

from tailaccessor.backends.pandas.whole import _Status

__all__ = ["_Status"]
