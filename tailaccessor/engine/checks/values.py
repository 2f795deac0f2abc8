"""Values that are probably not what they seem: codes, labels of buckets, or unevenly rounded."""

from collections.abc import Iterator

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.estimators.gpd import outliers
from tailaccessor.numerics.arrays import least_gap
from tailaccessor.samples.sample import Role, Sample, default_count

# What files hold in place of a missing value: runs of nines, the ends of integer types, and the
# fill values of climate models and of NetCDF. Small positive ones are too often real, as prices.
_NINES = [10.0**digits - last for digits in range(2, 10) for last in (1, 0.1, 0.01)]
_CODES = np.sort(
    [code for code in _NINES if code >= 999]
    + [-code for code in _NINES]
    + [-32768, -32767, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1]
    + [sign * fill for sign in (-1, 1) for fill in (1e20, 1e30, 9.96921e36, 3.4028235e38)]
)
# A code that was stored as float32 differs from the exact one by less than this share.
_SINGLE_PRECISION = 1e-7
_APART = 0.1  # of the code, from the nearest other value; values crowd up to a real limit
# A pile holds so many values, that share of the tail, and so many times the values beyond it.
_PILE_COPIES, _PILE_SHARE, _CLIFF = 25, 0.2, 4
_LEFT_BY_OUTLIERS = 0.1  # of the variance, once they are winsorized
_COPIES_IN_A_BUCKET, _FINEST_BUCKET = 10, 0.015  # finer ones harm only huge counts


def about_codes(sample: Sample, options: Options) -> Iterator[str]:
    for sign in (1, -1):
        extreme = sign * sample.ranked(0, sign)
        above = np.searchsorted(_CODES, extreme - _SINGLE_PRECISION * np.abs(extreme))
        code = _CODES[np.minimum(above, len(_CODES) - 1)]
        groups = (np.abs(extreme / code - 1) < _SINGLE_PRECISION) & (sign * code > 0)
        if not groups.any():
            continue
        groups &= (extreme != options.cap) & (extreme != options.floor)
        groups &= not options.censored or sign < 0
        if not groups.any():
            continue
        part, code = sample.take(groups), code[groups]
        copies = part.count_beyond(np.nextafter(part.ranked(0, sign), -np.inf), sign)
        nearest = part.ranked(copies, sign)
        apart = (nearest < (1 - _APART) * np.abs(code)) & (copies < part.n)
        # A single one may be chance, unless it is the only negative value or is enormous.
        telling = (copies > 1) | ((sign < 0) & (nearest <= 0)) | (np.abs(code) >= 1e20)
        for found in np.unique(code[apart & telling]):
            yield (
                f"The value {found:.10g} stands apart from all others, and looks like a code for a "
                "missing value. If it is one, replace it with NaN."
            )


def about_outliers(sample: Sample) -> Iterator[str]:
    """Name a suspect value that holds most of the variance, on which a sample size rests."""
    whole = sample.moments_with().squares
    for sign in (1, -1):
        largest = sample.top(outliers.DEPTH, sign).laid_out(outliers.DEPTH + 1)
        ordinary = outliers.largest_inlier(largest, outliers.DEPTH, loosely=True)
        suspect = sample.count_beyond(ordinary, sign), sign * ordinary
        rest = sample.moments_with(*((suspect, None) if sign > 0 else (None, suspect))).squares
        for found in largest[rest < _LEFT_BY_OUTLIERS * whole, 0][:1]:
            yield (
                f"The value {sign * found:.10g} lies far beyond all others, and decides the sample "
                "size almost alone. If it is an error or a test, remove it, or limit the values "
                "with cap=."
            )


def about_piles(sample: Sample, options: Options) -> Iterator[str]:
    """A code for "this much or more" may have real values above it, which hide it as a limit."""
    sign, k = -1 if options.tail == "lower" else 1, default_count(sample.n)
    before, at, after = (sample.ranked(tenths * k // 10, sign) for tenths in (1, 2, 3))
    groups = (k >= _PILE_COPIES / _PILE_SHARE) & ((at == before) | (at == after))
    if not groups.any() or options.cap is not None or options.censored:
        return
    part, k = sample.take(groups), k[groups]
    value = part.ranked(k // 5, sign)
    above, through = (part.count_beyond(one, sign) for one in (value, np.nextafter(value, -np.inf)))
    piled = (above > 0) & (through - above >= _PILE_SHARE * k) & (through < k)
    piled &= through - above > _CLIFF * above
    different = (part.top(int(k.max()), sign).gaps(k) > 0).sum(axis=1)
    for found in np.unique(value[piled & (different > k / _PILE_COPIES)])[:1]:
        yield (
            f"Many values in the tail are exactly {sign * found:.10g}, and few lie beyond. If it "
            "stands for that much or more, mark those rows with censored=."
        )


def about_labels_of_buckets(sample: Sample) -> Iterator[str]:
    """A histogram's labels are few, have many copies, and lie further apart as they grow."""
    if Role.COUNT not in sample.columns:
        return
    values = sample.descending
    gaps = np.where(values[:, 1:] > 0, -np.diff(values), 0.0)
    gaps, steps = np.where(gaps > 0, gaps, np.inf), np.cumsum(gaps > 0, axis=1)
    different = steps[:, -1:] if steps.size else np.zeros((len(values), 1))
    upper = steps <= different / 2
    least = [np.where(half, gaps, np.inf).min(axis=1, initial=np.inf) for half in (upper, ~upper)]
    finest = np.fmin.reduce(np.where(upper, gaps / values[:, :-1], np.inf), axis=1, initial=np.inf)
    crowded = (sample.n > _COPIES_IN_A_BUCKET * different[:, 0]) & (different[:, 0] >= 3)
    if (crowded & (least[0] > 1.9 * least[1]) & (finest > _FINEST_BUCKET)).any():
        yield (
            "These values look like the labels of a histogram's buckets, but are taken as exact, "
            "so the intervals are too narrow. Pass the buckets themselves, as in "
            "pd.IntervalIndex.from_breaks(edges)."
        )


def about_the_rounding(sample: Sample) -> Iterator[str]:
    """Compares the steps between the larger values, in the first and in the last fifth."""
    along = sample.columns[Role.X]
    low, high = (end.reduce(along, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    place, median = (along - low) / (high - low), sample.ranked(sample.n // 2)
    steps, tied = [], []
    for part in (place < 0.2, place > 0.8):
        larger = np.where(part & (sample.values >= median[:, None]), sample.values, np.nan)
        gaps = np.diff(np.sort(larger))
        steps.append(least_gap(gaps))
        tied.append((gaps == 0).sum(axis=1) > 3 * (gaps > 0).sum(axis=1) + _PILE_COPIES)
    matters = 0.1 * (sample.ranked(sample.n // 100) - sample.ranked(sample.n // 20))
    for coarse, fine, is_tied in ((*steps, tied[0]), (*steps[::-1], tied[1])):
        if (is_tied & (coarse > np.maximum(1.9 * fine, matters)) & (coarse < np.inf)).any():
            yield (
                "The values are rounded more coarsely in one part of the record than in another, "
                "which can look like a trend. Round them all to the coarser step first."
            )
