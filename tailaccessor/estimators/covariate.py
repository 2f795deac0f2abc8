"""The time or the covariate along which a trend runs."""

from typing import NamedTuple

import numpy as np

from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Role, Sample


class Covariate(NamedTuple):
    """With mean 0 and variance 1 over each group's values, and 0 where a value is missing."""

    values: Floats
    centre: Floats
    spread: Floats  # NaN where it never changes

    @classmethod
    def of(cls, sample: Sample) -> "Covariate":
        """That which came beside the values."""
        given = np.where(np.isnan(sample.values), np.nan, sample.columns[Role.X])
        centre = np.nansum(given, axis=1) / sample.n
        centred = np.nan_to_num(given - centre[:, None])
        varies = np.fmax.reduce(given, axis=1) > np.fmin.reduce(given, axis=1)
        spread = np.where(varies, np.sqrt((centred**2).sum(axis=1) / sample.n), np.nan)
        return cls(centred / spread[:, None], centre, spread)

    def place_of(self, at: float) -> Floats:
        """``at`` on the same scale."""
        return (at - self.centre) / self.spread
