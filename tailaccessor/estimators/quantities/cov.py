"""A covariance as the two-tailed mean of centred products (Johansson 2003, paper B)."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.estimators.gpd.mean_excess import TailModel
from tailaccessor.estimators.quantities.means.mean import Mean, MeanModel
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Role, Sample


def centred(sample: Sample, tail_model: TailModel | None) -> Floats:
    """Subtract the mean, with both tails modelled in the given way or not at all."""
    model = MeanModel.fit(tail_model, sample, Options(tail="auto"))
    return sample.values - model.estimate()[:, None]


def _products(sample: Sample, tail_model: TailModel | None) -> Sample:
    other = Sample(np.where(np.isnan(sample.values), np.nan, sample.columns[Role.X]))
    return Sample(centred(sample, tail_model) * centred(other, tail_model), sample.lengths)


def covariance(mean: Mean, sample: Sample, options: Options) -> Result:
    """Return the covariance of the values with the column x, with ``mean`` for every average."""
    return mean(_products(sample, mean.tail_model), options)


def sample_covariance(sample: Sample, options: Options) -> Result:
    """Return the sample covariance, with the divisor n - 1 as in pandas."""
    return Result(estimate=_products(sample, None).mean_without().mean * sample.n / (sample.n - 1))


def sample_covariance_with_limits(mean: Mean, sample: Sample, options: Options) -> Result:
    """Return the sample covariance, with the limits that ``mean`` gives its products."""
    plain = sample_covariance(sample, options)
    if options.ci is None:
        return plain
    return replace(mean(_products(sample, None), options), estimate=plain.estimate)
