"""A test of whether a moment exists that does not depend on the data's units."""

import numpy as np
import scipy

from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.powerlaw.hill import HILL
from tailaccessor.estimators.powerlaw.model import fit_power_tail


def hill_test(sample: Sample, options: Options) -> Fields:
    """Against alpha <= order. At equality, k * Hill * order is a Gamma(k) variable."""
    assert options.order is not None
    tail = fit_power_tail(sample, options, HILL)
    fields = tail.describe()
    fields["dependence"] = lag = dependence.choose_lag(sample, options)
    size = tail.excesses.count / tail.inflation(options, lag, 1.0)
    scaled = fields["xi"] * options.order
    bounded = fields["status"] == Status.LIGHT  # every moment of a bounded variable exists
    fields["statistic"] = np.where(bounded, np.inf, np.sqrt(size) * (1 - scaled))
    fields["pvalue"] = np.where(bounded, 0.0, scipy.special.gammainc(size, size * scaled))
    return fields
