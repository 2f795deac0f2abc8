"""What smoothing reads of each row's values: its body, and how that goes with its mean."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.core.sample import Moments, Sample
from tailaccessor.estimators.learning.smoothing import Evidence
from tailaccessor.estimators.quantities.means.mean import sample_mean

_CAPPED = 5  # one in so many values of each sign, and at least one of two
_MOST_SPACING = 2.0  # times the cap; from a handful of values, a wider one is mostly chance
_FREAKS = 3  # of each sign: so many values may be huge by chance, and raise no alert
_LONGEST_CLUSTER = 4.0  # so that a few dozen huge values are never put down to chance


def of_values(result: Result, sample: Sample, inflation: Floats | float, mean: Floats) -> Evidence:
    """``result`` with the body, and with how ``mean`` follows the body's error."""
    signed = {sign: sample.count_beyond(np.zeros(len(sample)), sign) for sign in (1, -1)}
    counts = {sign: np.maximum(count // _CAPPED, count > 1) for sign, count in signed.items()}
    caps = {sign: sign * sample.ranked(count, sign) for sign, count in counts.items()}
    shares = {sign: sample.share_of_top(count, sign) for sign, count in counts.items()}

    def moments(ends: Mapping[int, Floats]) -> Moments:
        return sample.moments_with((counts[1], ends[1]), (counts[-1], ends[-1]))

    # A capped value also moves the cap, by the distance in which their share changes e-fold.
    moving = {sign: caps[sign] + sign * _spacing(sample, counts[sign], sign) for sign in caps}
    of_body = moments(moving)
    body = of_body.mean - sum(shares[sign] * (moving[sign] - caps[sign]) for sign in caps)
    # The capped values make up the rest of the mean, on the side on which that lies.
    rest = {sign: sign * np.maximum(sign * (mean - body), 0.0) / shares[sign] for sign in caps}
    whole = {sign: caps[sign] + np.where(shares[sign] > 0, rest[sign], 0.0) for sign in caps}
    halfway = moments({sign: (moving[sign] + whole[sign]) / 2 for sign in caps})
    covariance = 2 * halfway.squares - (of_body.squares + moments(whole).squares) / 2

    negative = sample.mean_without(sample.n - signed[-1], 0)
    return replace(
        result.extended(Evidence),
        units=sample.units,
        nonzero=sample.nonzero * 1.0,
        below_zero=np.where(signed[-1] > 0, -negative.mean * negative.size / sample.n, 0.0),
        body=body,
        body_se=np.sqrt(of_body.variance_of_mean * inflation),
        by_body=covariance / of_body.squares,
    )


def tamed_mean(sample: Sample, inflation: float) -> Floats:
    """The sample mean, with the most extreme values of each side set to the next one.

    Dependent values come in clusters of about ``inflation``. At most a twentieth are touched.
    """
    count = np.minimum(round(_FREAKS * min(inflation, _LONGEST_CLUSTER)), sample.n // 20)
    return sample.moments_with(
        *((count, sign * sample.ranked(count, sign)) for sign in (1, -1))
    ).mean


def _spacing(sample: Sample, count: Ints, sign: int) -> Floats:
    spacing = sample.ranked(count // 2, sign) - sample.ranked(count + (count + 1) // 2, sign)
    return np.minimum(spacing, _MOST_SPACING * np.abs(sample.ranked(count, sign)))


def short_mean(sample: Sample, options: Options) -> Result:
    """What a row with too few values gets: its sample mean, which smoothing may then improve."""
    result = sample_mean(sample, options)
    if not options.joins_rows:
        return result
    mean = result.estimate
    return replace(of_values(result, sample, np.nan, mean), plain=mean, centre=mean)
