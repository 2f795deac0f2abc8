"""The standardised excesses of all groups, as one compact sample.

Each excess is divided by the mean excess of its own group: r_ij = y_ij / e_i. The mean of these
ratios calibrates the borrowed means (see ``calibration``). The largest ratios are kept exactly and
the others in narrow bins, so that the summary stays small however long the data are.
"""

import numpy as np

from tailaccessor.samples.sample import Sample, default_count
from tailaccessor.samples.top import Top
from tailaccessor.samples.weighted import by_kind, sample_of_top

# So many values past the threshold are kept too. That is all of a sample too short to be fitted.
_SPARE = 30
# With so many bins in each factor of e, the variance within them is a millionth of the whole.
_VALUE_BINS = 1024
# Sampling weights only enter sums, so four bins in each factor of e keep their spread.
_WEIGHT_BINS = 4


def condensed(ratios: Top, total: int) -> Top:
    """Merge the entries into one binned group. They are a part of ``total`` values in all."""
    present = ratios.values > 0
    values, copies = ratios.values[present], ratios.each[present]
    weights = np.ones(len(values)) if ratios.weights is None else ratios.weights[present]
    censored = values < 0 if ratios.censored is None else ratios.censored[present]

    depth = int(default_count(np.array(total))) + _SPARE
    largest = np.argpartition(-values, min(depth, len(values) - 1))[: depth + 1]
    largest = largest[np.argsort(-values[largest])]
    kept = np.zeros(len(values), dtype=bool)
    kept[largest[np.cumsum(copies[largest]) - copies[largest] <= depth]] = True

    cell = np.floor(_VALUE_BINS * np.log(values)).astype(np.int64)
    cell -= cell.min(initial=0)
    cell[kept] = cell.max(initial=0) + 1 + np.arange(kept.sum())
    if ratios.weights is not None and len(values):
        kind = 2 * np.rint(_WEIGHT_BINS * np.log(weights)).astype(np.int64) + censored
        cell = np.unique(cell * (np.ptp(kind) + 1) + kind, return_inverse=True)[1]
    count, weight, amount, flags = (
        np.bincount(cell, copies * terms) for terms in (1, weights, weights * values, censored)
    )
    used = np.flatnonzero(count)[None, :]
    count, weight, amount, flags = count[used], weight[used], amount[used], flags[used]
    return Top(amount / weight, count.astype(np.int64), weight / count, flags > 0)


def as_sample(ratios: Top) -> Sample:
    """Return the ratios as the simplest kind of sample that can hold them."""
    return next(by_kind(sample_of_top(ratios), np.ones(1, dtype=bool)))[1]
