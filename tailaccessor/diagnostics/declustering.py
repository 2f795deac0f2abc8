"""The positions of a series' cluster peaks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tailaccessor.backends.base import Series
from tailaccessor.backends.pandas.whole import read_for
from tailaccessor.backends.times import time_column, time_index
from tailaccessor.core.status import warn_user
from tailaccessor.engine.checks import usage
from tailaccessor.engine.requests.parsing import make_request
from tailaccessor.engine.screening import options_as_read, sample_as_read
from tailaccessor.estimators.quantities.extremal_index import cluster_peaks, runs
from tailaccessor.numerics.arrays import Ints
from tailaccessor.samples.sample import Sample


def peak_positions(series: Series, given: Mapping[str, Any]) -> Ints:
    """Return where each cluster of exceedances has its most extreme value."""
    request = make_request("extremal_index", {**given, "method": "runs"})
    values = read_for(request, series).values.astype(np.float64)
    if np.isnan(values).all():
        return np.zeros(0, np.int64)
    columns = time_column(request, time_index(series.index))
    whole = Sample(values[None, :], columns={role: one[None, :] for role, one in columns.items()})
    sample = sample_as_read(request, whole, request.options)
    options = options_as_read(request, request.options)
    with np.errstate(all="ignore"):
        if "run" not in options.durations:
            exceedances = runs(sample, options).n_tail
            warn_user(*usage.about_the_gaps(exceedances, sample.lengths))
        return cluster_peaks(sample, options)
