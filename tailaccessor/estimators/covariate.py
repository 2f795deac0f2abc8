"""The standardised covariate of a trend: (x - mean(x)) / sd(x) within each group."""

from typing import NamedTuple

import numpy as np

from tailaccessor.numerics.arrays import Floats, extent
from tailaccessor.samples.sample import Role, Sample


class Covariate(NamedTuple):
    """A covariate with mean 0 and variance 1 in each group, and 0 where a value is missing."""

    values: Floats
    centre: Floats
    spread: Floats  # NaN where it never changes

    @classmethod
    def of(cls, sample: Sample) -> "Covariate":
        """Standardise the sample's auxiliary column of times or covariates."""
        given = np.where(np.isnan(sample.values), np.nan, sample.columns[Role.X])
        centre = np.nansum(given, axis=1) / sample.n
        centred = np.nan_to_num(given - centre[:, None])
        low, high = extent(given)
        spread = np.where(high > low, np.sqrt((centred**2).sum(axis=1) / sample.n), np.nan)
        return cls(centred / spread[:, None], centre, spread)

    def place_of(self, at: float) -> Floats:
        """Return ``at`` on each group's standardised scale."""
        return (at - self.centre) / self.spread
