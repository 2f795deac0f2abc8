"""The return period of a level x: (time between values) / P(X > x). See docs/guides/extremes.md."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.estimators.periods import years_per_value
from tailaccessor.samples.sample import Sample


def return_period(
    probability: Callable[[Sample, Options], Result], sample: Sample, options: Options
) -> Result:
    """Return the time between values, over the probability that one of them exceeds the level."""
    chance, step = probability(sample, options), years_per_value(sample, options)
    period = step / chance.estimate
    lower, upper = step / np.minimum(chance.upper, 1.0), step / np.maximum(chance.lower, 0.0)
    limits = Limits(lower, upper, period * chance.se / chance.estimate)
    return replace(chance, estimate=period).with_limits(limits)
