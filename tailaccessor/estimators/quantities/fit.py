"""The fitted GPD itself, as a result."""

import numpy as np

from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd import intervals as uncertainty
from tailaccessor.estimators.gpd.likelihood import standard_errors
from tailaccessor.estimators.gpd.model import fit_tail


def fit(sample: Sample, options: Options) -> Fields:
    """Shape and scale with their standard errors and, given ``ci``, their limits."""
    tail = fit_tail(sample, options)
    shared = tail.shared
    lag = dependence.choose_lag(sample, options)
    widening = [
        np.sqrt(uncertainty.inflation(sample, tail, lag, by_shape=unit, by_scale=1 - unit))
        for unit in (1.0, 0.0)
    ]
    rows = np.flatnonzero(np.isfinite(tail.shape))
    shape_se, log_scale_se = np.full((2, len(sample)), np.nan)
    if shared is not None:
        shape_se[rows] = shared.se
        own = np.maximum(1 + 2 * tail.shape, 0.0) / tail.excesses.observed * widening[1] ** 2
        log_scale_se = np.sqrt(own + (shared.se / (1 + tail.shape)) ** 2)
    elif rows.size:
        shape_se[rows], log_scale_se[rows] = standard_errors(*tail.fit_of(rows))
        shape_se, log_scale_se = shape_se * widening[0], log_scale_se * widening[1]
    fields: Fields = {
        **tail.describe(),
        "scale": tail.scale,
        "xi_se": shape_se,
        "scale_se": tail.scale * log_scale_se,
        "loglik": tail.fit.loglik - tail.excesses.observed * np.log(tail.excesses.unit),
        "gof_pvalue": tail.pvalue,
        "dependence": lag,
    }
    if options.ci is None:
        return fields
    for name, wider in zip(("xi", "scale"), widening, strict=True):
        lower, upper = (fields[name] + way * options.z * fields[f"{name}_se"] for way in (-1, 1))
        if options.interval == "profile" and shared is None and rows.size:
            region = tail.region(rows, (options.z * wider[rows]) ** 2 / 2)
            lower[rows], upper[rows] = region.extremes(
                region.shape if name == "xi" else region.scale
            )
        elif options.interval == "profile" and name == "scale":
            lower, upper = (tail.scale * np.exp(way * options.z * log_scale_se) for way in (-1, 1))
        fields[f"{name}_lower"] = np.minimum(lower, fields[name])
        fields[f"{name}_upper"] = np.maximum(upper, fields[name])
    return fields
