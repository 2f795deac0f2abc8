"""The first look at a heavy-tailed variable."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.arrays import Floats
from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators.powerlaw.hill import CORRECTED_HILL
from tailaccessor.estimators.powerlaw.index import as_index
from tailaccessor.estimators.powerlaw.model import fit_power_tail


@dataclass(frozen=True, kw_only=True)
class Summary(Result):
    """A mean, beside the plain figures."""

    sample_mean: Floats = ABSENT
    tail_index: Floats = ABSENT
    top_share: Floats = ABSENT


def describe(
    mean: Callable[[Sample, Options], Result], sample: Sample, options: Options
) -> Summary:
    """The default mean and the default index of the heavier tail, beside the plain figures."""
    result = replace(describe_plainly(sample, options), **mean(sample, options).fields())
    below = result.threshold < sample.ranked(sample.n // 2)
    heavier = (
        Sample(np.where(below[:, None], -sample.values, sample.values)) if below.any() else sample
    )
    index = as_index(fit_power_tail(heavier, options, CORRECTED_HILL).describe()).estimate
    index = np.where(result.status == Status.LIGHT, np.inf, index)
    return replace(result, tail_index=np.where(sample.n < MIN_VALUES, np.nan, index))


def describe_plainly(sample: Sample, options: Options) -> Summary:
    """The figures that need no model, and so exist for short rows too."""
    sizes = Sample(np.abs(sample.values)) if (sample.ranked(0, -1) > 0).any() else sample
    top = sizes.mean_without(0, sample.n - (sample.n + 99) // 100)
    average = sample.mean_without().mean
    share = top.size * top.mean / (sample.n * sizes.mean_without().mean)
    return Summary(sample_mean=average, estimate=average, top_share=share)
