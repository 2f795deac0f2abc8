"""Means, tail indices and extreme quantiles of heavy-tailed data, on pandas and xarray.

Importing this package puts ``.heavytail`` on their objects. What the API reference lists is
public; everything else is free to change.
"""

from tailaccessor import datasets
from tailaccessor.accessor import HeavyTailAccessor, heavytail, registration
from tailaccessor.core.status import HeavyTailWarning
from tailaccessor.distribution import TailDistribution
from tailaccessor.engine.learned_tail import LearnedTail
from tailaccessor.functions import mean, mean_interval, quantile, tail_index
from tailaccessor.timeseries.arma_result import ArmaOrder

__version__ = "0.4.0"
__all__ = [
    "ArmaOrder",
    "HeavyTailAccessor",
    "HeavyTailWarning",
    "LearnedTail",
    "TailDistribution",
    "datasets",
    "heavytail",
    "mean",
    "mean_interval",
    "quantile",
    "tail_index",
]

registration.register()
