"""Quantities that are only read along a grid of thresholds or lags."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.quantities import fit as tail_fit
from tailaccessor.estimators.quantities.mean import MeanModel


def _parameter(name: str, fit: Fields) -> Fields:
    limits = {end: fit[f"{name}_{end}"] for end in ("lower", "upper") if f"{name}_{end}" in fit}
    return {**fit, "estimate": fit[name], **limits}


def shape(sample: Sample, options: Options) -> Fields:
    """The GPD's shape."""
    return _parameter("xi", tail_fit.fit(sample, options))


def scale(sample: Sample, options: Options) -> Fields:
    """The GPD's scale, and scale - shape * threshold, which a true GPD keeps constant."""
    fit = tail_fit.fit(sample, options)
    return {
        **_parameter("scale", fit),
        "modified_scale": fit["scale"] - fit["xi"] * fit["threshold"],
    }


def mean_excess(sample: Sample, options: Options) -> Fields:
    """The observed mean excess with normal limits, which are too narrow for shapes above 1/2."""
    threshold = thresholds.first_threshold(sample, options)[0]
    count = sample.count_beyond(threshold)
    above = Sample(sample.largest(int(count.max()) + 1)).moments_without(
        0, np.minimum(count.max() + 1, sample.n) - count
    )
    estimate = above.mean - threshold
    status = np.where(count < MIN_EXCESSES, Status.TOO_FEW, Status.OK)
    fields = {"estimate": estimate, "threshold": threshold, "n_tail": count, "status": status}
    if options.ci is None:
        return fields
    margin = options.z * np.sqrt(above.variance_of_mean)
    return {**fields, "lower": estimate - margin, "upper": estimate + margin}


def long_run_variance(sample: Sample, options: Options) -> Fields:
    """Of the mean's influence values up to the lag ``dependence``: n times the mean's variance."""
    model = MeanModel.fit(sample, replace(options, ci=None))
    influence = dependence.centre(model.influence(np.arange(len(sample)), sample.values))
    total = dependence.long_run_sum(influence, influence, dependence.choose_lag(sample, options))
    return {
        **model.describe_tail(),
        "estimate": total / sample.n,
        "inflation": total / (influence**2).sum(axis=1),
    }
