"""The name under which the first release pickled a fit. `stored.py` converts its units."""

from tailaccessor.timeseries.arma import Arma

__all__ = ["Arma"]
