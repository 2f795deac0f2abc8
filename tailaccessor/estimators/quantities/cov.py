"""A covariance as the two-tailed mean of centred products (Johansson 2003, paper B)."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.arrays import Fields, Floats
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample
from tailaccessor.estimators.quantities.mean import MeanModel, mean


def centred(sample: Sample, modelled: bool) -> Floats:
    """The values less their default mean, or less their sample mean."""
    options = Options(method="penalized" if modelled else "sample", tail="auto")
    return sample.values - MeanModel.fit(sample, options).estimate()[:, None]


def _products(sample: Sample, modelled: bool) -> Sample:
    assert sample.covariate is not None
    other = Sample(np.where(np.isnan(sample.values), np.nan, sample.covariate))
    return Sample(centred(sample, modelled) * centred(other, modelled), sample.lengths)


def covariance(sample: Sample, options: Options) -> Fields:
    """Of the values with their covariate. Both methods take their limits from the tail model."""
    modelled = options.method == "pot"
    plain = not modelled and (options.ci is None or options.interval == "wald")
    fields = mean(
        _products(sample, modelled), replace(options, method="sample" if plain else "penalized")
    )
    return fields if modelled else {**fields, **sample_covariance(sample, options)}


def sample_covariance(sample: Sample, options: Options) -> Fields:
    """With the divisor n - 1, as in pandas."""
    return {"estimate": _products(sample, False).mean_without().mean * sample.n / (sample.n - 1)}
