"""The first look at a heavy-tailed variable."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators.powerlaw.hill import CORRECTED_HILL
from tailaccessor.estimators.quantities.mean import mean
from tailaccessor.estimators.quantities.tail_index import power_index


def describe(sample: Sample, options: Options) -> Fields:
    """The default mean and the default index of the heavier tail, beside the plain figures."""
    fields = {**describe_plainly(sample, options), **mean(sample, options)}
    below = fields["threshold"] < sample.ranked(sample.n // 2)
    heavier = (
        Sample(np.where(below[:, None], -sample.values, sample.values)) if below.any() else sample
    )
    index = power_index(CORRECTED_HILL, heavier, replace(options, ci=None))["estimate"]
    return {**fields, "tail_index": np.where(fields["status"] == Status.LIGHT, np.inf, index)}


def describe_plainly(sample: Sample, options: Options) -> Fields:
    """The figures that need no model, and so exist for short rows too."""
    sizes = Sample(np.abs(sample.values)) if (sample.ranked(0, -1) > 0).any() else sample
    top = sizes.mean_without(0, sample.n - (sample.n + 99) // 100)
    average = sample.mean_without().mean
    share = top.size * top.mean / (sample.n * sizes.mean_without().mean)
    return {"sample_mean": average, "estimate": average, "top_share": share}
