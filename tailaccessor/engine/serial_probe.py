"""The serial dependence of a series that is read in parts, from lagged products that merge."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailaccessor.core.arrays import Floats
from tailaccessor.core.options import Options
from tailaccessor.estimators import dependence
from tailaccessor.estimators.condensed import Condensed
from tailaccessor.estimators.dependence import Serial
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.quantities.mean import Mean, MeanModel


class LaggedProducts(NamedTuple):
    """Sums of x[t] x[t + h] within a stretch of some series, and the stretch's two ends."""

    products: Floats
    head: Floats
    foot: Floats

    @classmethod
    def of(cls, series: Floats, max_lag: int) -> "LaggedProducts":
        """Of one stretch; ``series`` has a row for each series."""
        padded = np.pad(series, ((0, 0), (0, 1)))
        ends = series[:, :max_lag].copy(), series[:, -max_lag:].copy()
        return cls(dependence.lagged_products(padded, max_lag).copy(), *ends)

    def then(self, later: "LaggedProducts") -> "LaggedProducts":
        """Of this stretch followed by ``later``."""
        max_lag = self.products.shape[1] - 1
        joined, before, after = (
            LaggedProducts.of(series, max_lag).products
            for series in (np.hstack([self.foot, later.head]), self.foot, later.head)
        )
        return LaggedProducts(
            self.products + later.products + joined - before - after,
            np.hstack([self.head, later.head])[:, :max_lag],
            np.hstack([self.foot, later.foot])[:, -max_lag:],
        )


@dataclass(frozen=True)
class SerialProbe:
    """Measures a mean's serial dependence stretch by stretch, once the tails are fitted."""

    model: MeanModel
    options: Options
    markers: list[dependence.Marker]
    centre: float  # the mean influence value
    max_lag: int

    @classmethod
    def prepare(cls, mean: Mean, sample: Condensed, options: Options) -> "SerialProbe":
        """Fit the tails."""
        model = mean.fit(sample, options)
        held = model.influence(np.array([0]), sample.extremes[None, :]).sum()
        centre = (held + sample.middle.size[0] * sample.middle.mean[0]) / sample.n[0]
        markers = [dependence.marker(sample, sign) for sign, _ in sides(sample, options)]
        auto = options.dependence == "auto"
        reach = np.sqrt(sample.n) if auto else dependence.given_lag(sample, options)
        return cls(model, options, markers, centre, max(int(reach[0]), 1))

    def read(self, values: Floats) -> LaggedProducts:
        """The products of the influence values and of each tail's exceedance marks."""
        floor, cap = self.options.floor, self.options.cap
        row = np.clip(values, -np.inf if floor is None else floor, cap)[None, :]
        influence = np.nan_to_num(self.model.influence(np.array([0]), row) - self.centre)
        series = np.vstack([influence, *(marker.centred(row) for marker in self.markers)])
        return LaggedProducts.of(series, self.max_lag)

    def conclude(self, whole: LaggedProducts) -> Serial:
        """The lag and the inflation, as the whole series in memory would give them."""
        influence, marks = whole.products[0], whole.products[1:]
        lag = self.max_lag
        if self.options.dependence == "auto":
            lag = int(dependence.lag_from_products(marks, self.model.sample.n).max())
        ratio = 1 + 2 * influence[1 : lag + 1].sum() / influence[0]
        return Serial(np.array([lag]), np.fmax([ratio], 1.0), ratio * influence[:1])
