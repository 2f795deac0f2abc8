"""Expected shortfall and exceedance probability, from the GPD and the data below it."""

import numpy as np

from tailaccessor.core.arrays import Fields, Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Moments, Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, empirical
from tailaccessor.estimators.gpd import distribution as law
from tailaccessor.estimators.gpd import intervals as uncertainty
from tailaccessor.estimators.gpd.model import Tail, fit_tail
from tailaccessor.estimators.quantities.quantile import level_fields


def expected_shortfall(sample: Sample, options: Options) -> Fields:
    """E[X | X above its q-quantile]."""
    tail = fit_tail(sample, options)
    survival = empirical.survival_of(sample, options)
    k = tail.count * ~tail.bounded
    rows = np.flatnonzero(k > 0)
    rarity = np.log(k / sample.n / survival)
    beyond = rarity > 0

    # Below the threshold: the quantile plus E(X - quantile)+/survival, the tail's part modelled.
    quantile = np.where(beyond, tail.threshold, empirical.upper_quantile(sample, survival))
    above = np.maximum(sample.count_beyond(quantile), k)
    between = sample.moments_without(k, sample.n - above)
    body = (between.size * (between.mean - quantile) + k * (tail.threshold - quantile)) / sample.n
    weight = np.where(beyond, 1.0, k / sample.n / survival)[rows, None]

    def height(shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats:
        """The modelled part, times 1 - shape."""
        step = np.where(beyond[rows, None], rarity[rows, None] + shift, 0.0)
        return weight * scale * (1 + law.box_cox(shape, step))

    def modelled(shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats:
        return np.where(shape < 1, height(shape, scale, shift) / (1 - shape), np.inf)

    def inverse(shape: Floats, scale: Floats) -> Floats:
        return (1 - shape) / height(shape, scale)

    base = quantile + np.where(beyond, 0.0, body / survival)
    estimate = base.copy()
    estimate[rows] += modelled(tail.shape[rows, None], tail.scale[rows, None])[:, 0]
    fields = {**tail.describe(), "estimate": estimate}
    if options.ci is None:
        return fields

    fields["dependence"] = lag = dependence.choose_lag(sample, options)
    errors = uncertainty.tail_errors(sample, tail, rows, lag, options, modelled, inverse)
    replaced = between.merge(Moments.of_copies(sample.n - above, quantile)).merge(
        Moments.of_copies(k, tail.threshold + law.mean_excess(tail.shape, tail.scale))
    )
    widening = np.sqrt(sample.n / empirical.effective_size(sample, quantile, lag))
    body_se = np.where(beyond, 0.0, np.sqrt(replaced.variance_of_mean) / survival * widening)
    down, up, se = (
        np.hypot(np.where(k > 0, error, 0.0), times * body_se)
        for error, times in zip(errors, (options.z, options.z, 1.0), strict=True)
    )
    lower, upper = estimate - down, estimate + up
    if options.interval == "profile":
        lower = np.maximum(lower, np.where(beyond, -np.inf, sample.ranked(2 * above)))
    endless = np.flatnonzero(np.isinf(estimate))
    if endless.size:  # the region may still hold shapes below 1
        least = uncertainty.limits(tail, rows, options.z * widening[rows], modelled, inverse)[0]
        lower[endless] = base[endless] + least[np.isin(rows, endless)]
        lower[np.isnan(lower) & np.isinf(estimate)] = np.inf
    upper[tail.status == Status.INFINITE] = np.inf
    return {**fields, "lower": lower, "upper": upper, "se": se}


def exceedance_probability(sample: Sample, options: Options) -> Fields:
    """P(X > x)."""
    tail = fit_tail(sample, options)
    beyond = ~tail.bounded & (options.x > tail.threshold)
    rows = np.flatnonzero(beyond)
    observed = empirical.sample_share(sample, options)["estimate"]
    log_survival = _log_survival(tail, rows, options.x)
    estimate = observed.copy()
    fitted = log_survival(tail.shape[rows, None], tail.scale[rows, None])[:, 0]
    estimate[rows] = (tail.count / sample.n)[rows] * np.exp(fitted)
    fields = {**level_fields(tail), "estimate": estimate}
    if options.ci is None:
        return fields

    fields["dependence"] = lag = dependence.choose_lag(sample, options)
    size = empirical.effective_size(sample, np.full(len(sample), options.x), lag)
    down, up, log_se = uncertainty.tail_errors(sample, tail, rows, lag, options, log_survival)
    se = np.where(beyond, estimate * log_se, np.sqrt(observed * (1 - observed) / size))
    if options.interval == "wald":
        return {
            **fields,
            "lower": estimate - options.z * se,
            "upper": estimate + options.z * se,
            "se": se,
        }
    lower, upper = empirical.share_limits(observed, size, options.ci)
    lower[rows], upper[rows] = (estimate * np.exp(-down))[rows], (estimate * np.exp(up))[rows]
    past_end = np.flatnonzero(beyond & (estimate == 0))
    if past_end.size:  # other shapes in the region may still reach x
        z = np.full(past_end.size, options.z)
        most = uncertainty.limits(tail, past_end, z, _log_survival(tail, past_end, options.x))[1]
        lower[past_end] = 0.0
        upper[past_end] = (tail.count / sample.n)[past_end] * np.nan_to_num(np.exp(most))
    return {**fields, "lower": lower, "upper": np.minimum(upper, 1.0)}


def _log_survival(tail: Tail, rows: Ints, x: float) -> uncertainty.TailQuantity:
    """log P(X > x | X > threshold) in the chosen rows."""

    def quantity(shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats:
        return shift - law.hazard(shape, (x - tail.threshold[rows, None]) / scale)

    return quantity
