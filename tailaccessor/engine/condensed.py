"""One sample that is too large to hold: its extremes, and the moments of all between.

The summaries of two parts merge into that of the whole, and so do their lagged products.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Moments, Sample, default_count
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.dependence import Serial
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.quantities.mean import Mean, MeanModel


class Condensed(Sample):
    """A single row whose middle is known only through its moments."""

    def __init__(
        self, extremes: Floats, middle: Moments, length: int, ties: tuple[int, int]
    ) -> None:
        super().__init__(np.append(extremes, np.nan)[None, :], np.array([length]))
        self.extremes, self.middle = extremes, middle
        self.ties = ties  # copies of the smallest and of the largest value

    @classmethod
    def of(cls, values: Floats, total: int, options: Options) -> "Condensed":
        """Summarise one part of a sample of at most ``total`` values."""
        present = values[~np.isnan(values)]
        if options.cap is not None:
            present = np.where(np.isinf(present), present, np.minimum(present, options.cap))
        ties = [
            (present == end(initial=start)).sum()
            for end, start in ((present.min, np.inf), (present.max, -np.inf))
        ]
        whole = cls(present, _moments(present[:0]), len(values), (int(ties[0]), int(ties[1])))
        return cls.merge([whole], total, options)

    @classmethod
    def merge(cls, parts: list["Condensed"], total: int, options: Options) -> "Condensed":
        """Join summaries, keeping the values that any threshold of ``options`` can reach."""
        values = np.sort(np.concatenate([part.extremes for part in parts]))
        n = np.array([total])
        depth = int(max(thresholds.wanted_count(n, options)[0], default_count(n)[0]))
        keep = []
        for sign in (-1, 1):
            level = thresholds.placed_level(options, sign)
            modelled = options.tail != ("upper" if sign < 0 else "lower")
            beyond = int((sign * values > level).sum()) if level is not None and modelled else 0
            keep.append(max(depth, beyond) + 3)  # a mean's limits read the third most extreme
        stop = max(len(values) - keep[1], keep[0])
        middle = _moments(values[keep[0] : stop])
        for part in parts:
            middle = middle.merge(part.middle)
        filled = [part for part in parts if part.extremes.size]
        ties = (
            sum(part.ties[0] for part in filled if part.extremes.min() == values[0]),
            sum(part.ties[1] for part in filled if part.extremes.max() == values[-1]),
        )
        length = sum(int(part.lengths[0]) for part in parts)
        return cls(np.concatenate([values[: keep[0]], values[stop:]]), middle, length, ties)

    @property
    def n(self) -> Ints:
        """The number of values, held or not."""
        return self.held + self.middle.size.astype(np.int64)

    def capped(self, cap: float) -> "Condensed":
        """The parts were capped as they were read."""
        return self

    def count_beyond(self, level: Floats, sign: int = 1) -> Ints:
        """Exact from the starting threshold outward."""
        at_end = self.ties[sign > 0] * (self.ranked(0, sign) > level)
        count: Ints = np.maximum(super().count_beyond(level, sign), at_end)
        return count

    def mean_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        """As for any sample, with the middle merged in."""
        return super().mean_without(top, bottom).merge(self.middle)

    def moments_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        """As for any sample, with the middle merged in."""
        return super().moments_without(top, bottom).merge(self.middle)


def _moments(values: Floats) -> Moments:
    if not values.size:
        return Moments(*np.zeros((3, 1)))
    return Sample(values[None, :]).moments_without()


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
        row = np.minimum(values, np.inf if self.options.cap is None else self.options.cap)[None, :]
        influence = np.nan_to_num(self.model.influence(np.array([0]), row) - self.centre)
        series = np.vstack([influence, *(marker.centred(row) for marker in self.markers)])
        return LaggedProducts.of(series, self.max_lag)

    def conclude(self, whole: LaggedProducts) -> Serial:
        """The lag and the inflation, as the whole series in memory would give them."""
        influence, marks = whole.products[0], whole.products[1:]
        lag = self.max_lag
        if self.options.dependence == "auto":
            lag = int(dependence.leading_lags(marks, self.model.sample.n).max())
        ratio = 1 + 2 * influence[1 : lag + 1].sum() / influence[0]
        return Serial(np.array([lag]), np.fmax([ratio], 1.0))
