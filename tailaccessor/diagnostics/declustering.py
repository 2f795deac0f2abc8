"""The positions of a series' cluster peaks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tailaccessor.core.arrays import Ints
from tailaccessor.core.sample import Sample
from tailaccessor.engine.request import Request
from tailaccessor.engine.screening import orient
from tailaccessor.estimators.quantities.extremal_index import cluster_peaks
from tailaccessor.hosts.base import Series
from tailaccessor.hosts.pandas.whole import read_for


def peak_positions(series: Series, given: Mapping[str, Any]) -> Ints:
    """Where each cluster of exceedances has its most extreme value."""
    request = Request.check("extremal_index", {**given, "method": "runs"})
    values = read_for(request, series).values.astype(np.float64)
    if np.isnan(values).all():
        return np.zeros(0, np.int64)
    with np.errstate(all="ignore"):
        return cluster_peaks(*orient(request, Sample(values[None, :]), request.options))
