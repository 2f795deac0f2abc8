"""A test of whether a moment exists that does not depend on the data's units."""

from dataclasses import replace

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.core.results import MomentTest
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.powerlaw.hill import HILL
from tailaccessor.estimators.powerlaw.model import fit_power_tail


def hill_test(sample: Sample, options: Options) -> MomentTest:
    """Against alpha <= order. At equality, k * Hill * order is a Gamma(k) variable."""
    assert options.order is not None
    tail = fit_power_tail(sample, options, HILL)
    result, lag = tail.describe().extended(MomentTest), dependence.choose_lag(sample, options)
    size = tail.excesses.count / tail.inflation(options, lag, 1.0)
    scaled = result.xi * options.order
    bounded = result.status == Status.LIGHT  # every moment of a bounded variable exists
    return replace(
        result,
        statistic=np.where(bounded, np.inf, np.sqrt(size) * (1 - scaled)),
        pvalue=np.where(bounded, 0.0, scipy.special.gammainc(size, size * scaled)),
        dependence=lag,
    )
