"""The mean of a series that is read in parts, from extremes and lagged products that merge."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import Result
from tailaccessor.engine.block import Estimates, estimate_sample
from tailaccessor.engine.requests.request import Request
from tailaccessor.estimators import dependence
from tailaccessor.estimators.condensed import Condensed
from tailaccessor.estimators.dependence import Serial
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.quantities.means.mean import Mean, MeanModel, serial_effect_on_fits
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Sample


class LaggedProducts(NamedTuple):
    """Sums of x[t] x[t + h] within a stretch of some series, and the stretch's two ends."""

    products: Floats
    head: Floats
    foot: Floats

    @classmethod
    def of(cls, series: Floats, max_lag: int) -> "LaggedProducts":
        """Summarise one stretch. ``series`` has the shape (series, time)."""
        padded = np.pad(series, ((0, 0), (0, 1)))
        ends = series[:, :max_lag].copy(), series[:, -max_lag:].copy()
        return cls(dependence.lagged_products(padded, max_lag).copy(), *ends)

    def then(self, later: "LaggedProducts") -> "LaggedProducts":
        """Return the summary of this stretch followed by ``later``."""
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
    of_fits: float  # the mean of its part through the fits
    max_lag: int

    @classmethod
    def prepare(cls, mean: Mean, sample: Condensed, options: Options) -> "SerialProbe":
        """Fit the tails."""
        model = mean.fit(sample, options)
        held = model.influence(np.array([0]), sample.extremes[None, :]).sum()
        centre = (held + sample.middle.size[0] * sample.middle.mean[0]) / sample.n[0]
        of_fits = model.through_fits(np.array([0]), sample.extremes[None, :]).sum() / sample.n[0]
        markers = [dependence.marker(sample, sign) for sign, _ in sides(sample, options)]
        auto = options.dependence == "auto"
        reach = np.sqrt(sample.n) if auto else dependence.given_lag(sample, options)
        return cls(model, options, markers, centre, of_fits, max(int(reach[0]), 1))

    def read(self, values: Floats) -> LaggedProducts:
        """Return the products of the influences, of their parts in the fits, and of the marks."""
        floor, cap = self.options.floor, self.options.cap
        floor = -np.inf if floor is None else floor
        group = np.clip(self.options.as_meant(values), floor, cap)[None, :]
        influence = np.nan_to_num(self.model.influence(np.array([0]), group) - self.centre)
        in_fits = np.nan_to_num(self.model.through_fits(np.array([0]), group) - self.of_fits)
        series = np.vstack(
            [influence, in_fits, *(marker.centred(group) for marker in self.markers)]
        )
        return LaggedProducts.of(series, self.max_lag)

    def conclude(self, whole: LaggedProducts) -> Serial:
        """Return the lag and the design effect, as the whole series in memory would give them."""
        influences, marks = whole.products[:2], whole.products[2:]
        lag = self.max_lag
        if self.options.dependence == "auto":
            lag = int(dependence.lag_from_products(marks, self.model.sample.n).max())
        with np.errstate(all="ignore"):
            ratios = 1 + 2 * influences[:, 1 : lag + 1].sum(axis=1) / influences[:, 0]
        effect, of_fits = np.fmax(ratios, 1.0)[:, None]
        of_tails = serial_effect_on_fits(effect, of_fits)
        return Serial(np.array([lag]), effect, ratios[0] * influences[0, :1], of_tails)


class MergedMean:
    """The steps, as methods of one small object that can travel to the workers."""

    def __init__(self, request: Request) -> None:
        options, means = request.options, request.method.from_parts or {}
        refused = {
            f"method={request.method_name!r}": not means,
            f"interval={request.interval.name!r}": request.interval.needs_every_value,
            "xi='pooled'": options.xi == "pooled",
            f"threshold={options.rule.name!r}": options.rule.along_path is not None,
        }
        for option in (option for option, needs_all in refused.items() if needs_all):
            raise ValueError(
                f"{option} needs the whole column at once, and cannot be computed "
                "lazily. Leave it out, use it on groups or time bins, or call .compute() first."
            )
        self.request, self.options, self.mean = request, options, means[request.interval]

    def summarise(self, values: Floats, total: int) -> Condensed:
        """Summarise one part of a series that has ``total`` values."""
        return Condensed.of(values, total, self.options)

    def merge(self, parts: list[Condensed], total: int) -> Condensed:
        """Several summaries."""
        with np.errstate(all="ignore"):
            return Condensed.merge(parts, total, self.options)

    def prepare(self, summary: Condensed) -> SerialProbe | None:
        """Return what measures the dependence, if the sample can be modelled."""
        if summary.n[0] < MIN_VALUES or not np.isfinite(summary.extremes).all():
            return None
        with np.errstate(all="ignore"):
            return SerialProbe.prepare(self.mean, summary, self.options)

    def finish(self, summary: Condensed, serial: Serial | None = None) -> Estimates:
        """Return the fields, and what must be said of them."""

        def estimator(sample: Sample, options: Options) -> Result:
            return self.mean.result(self.mean.fit(sample, options), options, serial)

        # A summary keeps no order, so the final check takes the mean's design effect as it is.
        effect = 1.0 if serial is None else float(serial.design_effect[0])
        options = replace(self.options, serial_range=(effect, effect))
        with np.errstate(all="ignore"):
            return estimate_sample(replace(self.request, variants=(options,)), summary, estimator)
