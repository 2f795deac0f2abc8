"""Results that follow their definition, but are probably not what the user meant.

The number stays, and the user is told the cause and the cure.
"""

from collections.abc import Iterator

import numpy as np

from tailaccessor.core.arrays import Fields, Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Role, Sample, default_count
from tailaccessor.core.status import Status
from tailaccessor.engine.request import LONGEST_IN_YEARS, Request
from tailaccessor.estimators import periods
from tailaccessor.estimators.empirical import sample_quantile
from tailaccessor.estimators.gev.model import GROWS, has_false_zeros
from tailaccessor.estimators.gpd.trends import FEWEST_FOR_TREND
from tailaccessor.estimators.learning.frozen import PLAIN

# What files hold in place of a missing value: runs of nines, the ends of integer types, and the
# fill values of climate models and of NetCDF. Small positive ones are too often real, as prices.
_NINES = [10.0**digits - last for digits in range(2, 10) for last in (1, 0.1, 0.01)]
_CODES = np.sort(
    [code for code in _NINES if code >= 999]
    + [-code for code in _NINES]
    + [-32768, -32767, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1]
    + [sign * fill for sign in (-1, 1) for fill in (1e20, 1e30, 9.96921e36, 3.4028235e38)]
)
_SINGLE_PRECISION = 1e-7
_APART = 0.1  # of the code, from the nearest other value; values crowd up to a real limit
_NEARLY_ALL = 0.9
_MANY_MAXIMA = 365  # few records have more years, but any year has that many days
_NO_FIT = (Status.POOR_FIT, Status.TOO_FEW, Status.AT_BOUND)
_SHAPES_DIFFER_BELOW = 0.01  # a p-value; a warning should be rare on clean data
_RARE = 0.11  # a share of the values from which a level counts as lying in the tail
# A pile holds so many values, that share of the tail, and so many times the values beyond it.
_PILE_COPIES, _PILE_SHARE, _CLIFF = 25, 0.2, 4
_COPIES_IN_A_BUCKET, _FINEST_BUCKET = 10, 0.015  # finer ones harm only huge counts
_YEARS = (1000, 3000)  # a covariate in this range is taken for years
_FARTHEST = 3  # times the range of the covariate, beyond its ends


def about_the_call(request: Request, text_dates: bool) -> Iterator[str]:
    """What the options and the labels show."""
    options = request.options
    if request.reduction.beyond_q:
        lower = options.tail == "lower"
        for q in (one.q for one in request.variants if (one.q > 0.5 if lower else one.q < 0.5)):
            share = min(q, 1 - q)
            yield (
                f"With q={q:g} and tail={options.tail!r}, this is the mean of "
                f"{100 * (1 - share):g}% of the values. For the lowest {100 * share:g}%, call "
                f"expected_shortfall({share:g}, tail='lower'). For the highest, call "
                f"expected_shortfall({1 - share:g})."
            )
            break
    serial = "dependence" in request.method.honours and options.dependence is None
    if text_dates and serial and request.shows_fields:
        yield (
            "The index holds dates as text, so the values are taken as independent and the "
            "confidence interval may be too narrow. Convert the index with pd.to_datetime, or pass "
            "dependence= yourself."
        )


def about_the_data(
    request: Request, sample: Sample, options: Options, fields: Fields
) -> Iterator[str]:
    """What a block of rows and its results show."""
    if Role.ALLOWANCE not in sample.columns:  # those values are our own
        yield from _about_codes(sample, options)
        if "censored" in request.method.honours or request.method.needs_power_law:
            yield from _about_labels_of_buckets(sample)
    long = sample.n >= options.fewest
    in_years = request.reduction.in_years or "period" in options.durations
    if sample.times is not None and (in_years or not np.isnan(options.period)) and long.any():
        yield from (_about_the_record if in_years else _about_the_period)(
            sample.take(long), options
        )
    if request.reduction.reads_covariate:
        yield from _about_the_trend(request, sample, options, fields)
    if (
        request.method.of_maxima
        and ((sample.n > _MANY_MAXIMA) & np.isin(fields["status"], _NO_FIT)).any()
    ):
        yield (
            "method='gev' takes each value to be the maximum of a block, and these do not look so. "
            "Take the maxima first, as in .resample('YE').max(), or leave out method."
        )
    if request.method.of_maxima and options.tail == "upper" and has_false_zeros(sample).any():
        yield (
            "Some maxima are 0 and stand apart from the others, which the model cannot describe. "
            "If they mark missing blocks, replace them with NaN. If they are real, as in dry "
            "years, leave out method='gev'."
        )
    if request.reduction.when_too_few is sample_quantile and request.hides_status:
        yield from _about_short_samples(sample, options, fields)
    if (
        request.reduction.looks_past_cap
        and not request.method.of_maxima
        and Role.ALLOWANCE not in sample.columns
    ):
        yield from _about_piles(sample, options)
    if request.reduction.reads_gaps and "run" not in options.durations:
        yield from about_the_gaps(fields["n_tail"], sample.lengths)


def about_pooling(pvalues: list[float]) -> Iterator[str]:
    """What the tests show that all rows share the pooled shape of each tail."""
    for pvalue in pvalues:
        if pvalue < _SHAPES_DIFFER_BELOW:
            yield (
                f"The groups do not share one shape (p = {pvalue:.1g}), so the intervals of those "
                "with heavier tails are too narrow. Pool fewer groups, or leave out xi='pooled'."
            )


def about_a_learned_tail(doubt: Floats, overlap: float) -> Iterator[str]:
    """Short rows may each say too little against it, and still say enough together."""
    cure = (
        "Check that the data are of the same kind and in the same units. If the change lasts, "
        "learn the tail again from recent data."
    )
    if (doubt > PLAIN).any():
        yield (
            "Some data plainly contradict the learned tail, in its shape or in the size of the "
            f"values, and their status is 'poor_fit'. {cure}"
        )
    elif np.nansum(doubt) / overlap > PLAIN:
        yield f"Taken together, these groups plainly contradict the learned tail's shape. {cure}"


def about_growth(doubt: Floats, overlap: float) -> Iterator[str]:
    """Among many rows some fit the other way by chance, so all are taken together."""
    if np.nansum(doubt) / overlap > GROWS:
        yield (
            "These maxima seem to grow by a factor, so that their spread changes too, but at= "
            "moves only their location. Model their logarithms, and take np.exp of the result."
        )


def _about_short_samples(sample: Sample, options: Options, fields: Fields) -> Iterator[str]:
    short = (fields["status"] == Status.TOO_FEW) & np.isfinite(fields["estimate"])
    if short.any():
        survival = periods.survival_of(sample.take(short), options)
        share = np.minimum(survival, 1 - survival)
        if ((share < _RARE) & (share * sample.n[short] < 1)).any():
            yield (
                "Some samples are too short for a model ('too_few'), and the level that you ask "
                "for lies beyond their values. They get their own quantile, which falls short of "
                "it. Use more data, or pass ci=0.95 to see which they are."
            )


def _about_piles(sample: Sample, options: Options) -> Iterator[str]:
    """A code for "this much or more" may have real values above it, which hide it as a limit."""
    sign, k = -1 if options.tail == "lower" else 1, default_count(sample.n)
    before, at, after = (sample.ranked(tenths * k // 10, sign) for tenths in (1, 2, 3))
    rows = (k >= _PILE_COPIES / _PILE_SHARE) & ((at == before) | (at == after))
    if not rows.any() or options.cap is not None or options.censored:
        return
    part, k = sample.take(rows), k[rows]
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


def about_the_gaps(exceedances: Ints, rows: Ints) -> Iterator[str]:
    """Clusters are told apart by the rows between them, so those must still be there."""
    if ((exceedances > _NEARLY_ALL * rows) & (rows > 1)).any():
        yield (
            "Nearly all values exceed the threshold, so no rows are left to part the clusters. "
            "Use the whole series, or give run as a time span, as in run='3D'."
        )


def _about_the_trend(
    request: Request, sample: Sample, options: Options, fields: Fields
) -> Iterator[str]:
    of_tail, count = not request.method.of_maxima, fields["n_tail"]
    if of_tail and ((count > _NEARLY_ALL * sample.n) & (count > 0)).any():
        yield (
            "Nearly all values exceed the threshold, so the rate of exceedances for each value "
            "cannot change. Use the whole series to see whether they grow more frequent."
        )
    yield from _about_the_rounding(sample)
    if options.at is None:
        if of_tail and options.on:
            yield from _about_the_number_of_rows(sample)
        return
    low, high = (end.reduce(sample.columns[Role.X], axis=1) for end in (np.fmin, np.fmax))
    far = (np.maximum(low - options.at, options.at - high) > _FARTHEST * (high - low)) & (count > 0)
    if far.any():
        yield (
            "The value of at= lies far outside the data, where a straight trend says little. Check "
            "that it is in the units of on=, or a date or a year if the trend runs along the times."
        )
    if of_tail and ((fields["status"] == Status.TOO_FEW) & (count >= FEWEST_FOR_TREND)).any():
        yield (
            "With at=, only levels beyond the threshold are modelled, and others are NaN. Ask for "
            "a rarer level, or lower the threshold."
        )


def _about_the_number_of_rows(sample: Sample) -> Iterator[str]:
    years = sample.columns[Role.X]
    low, high = (end.reduce(years, axis=1) for end in (np.fmin, np.fmax))
    middle = np.nansum(years, axis=1) / sample.lengths
    # Evenly spread rows have their mean in the middle, with a standard error of 0.29/sqrt(n).
    lopsided = np.abs((middle - low) / (high - low) - 0.5) > 0.02 + 1 / np.sqrt(sample.lengths)
    if (lopsided & (low > _YEARS[0]) & (high < _YEARS[1]) & periods.are_events(years)).any():
        yield (
            "The number of rows changes along on=, and the rate is the share of the rows that "
            "exceed the threshold. For the number of exceedances in a year, put the dates in the "
            "index and leave out on=."
        )


def _about_the_rounding(sample: Sample) -> Iterator[str]:
    """Compares the steps between the larger values, in the first and in the last fifth."""
    along = sample.columns[Role.X]
    low, high = (end.reduce(along, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    place, median = (along - low) / (high - low), sample.ranked(sample.n // 2)
    steps, tied = [], []
    for part in (place < 0.2, place > 0.8):
        larger = np.where(part & (sample.values >= median[:, None]), sample.values, np.nan)
        gaps = np.diff(np.sort(larger))
        steps.append(np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf))
        tied.append((gaps == 0).sum(axis=1) > 3 * (gaps > 0).sum(axis=1) + _PILE_COPIES)
    matters = 0.1 * (sample.ranked(sample.n // 100) - sample.ranked(sample.n // 20))
    for coarse, fine, is_tied in ((*steps, tied[0]), (*steps[::-1], tied[1])):
        if (is_tied & (coarse > np.maximum(1.9 * fine, matters)) & (coarse < np.inf)).any():
            yield (
                "The values are rounded more coarsely in one part of the record than in another, "
                "which can look like a trend. Round them all to the coarser step first."
            )


def _about_labels_of_buckets(sample: Sample) -> Iterator[str]:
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


def _about_codes(sample: Sample, options: Options) -> Iterator[str]:
    for sign in (1, -1):
        extreme = sign * sample.ranked(0, sign)
        above = np.searchsorted(_CODES, extreme - _SINGLE_PRECISION * np.abs(extreme))
        code = _CODES[np.minimum(above, len(_CODES) - 1)]
        rows = (np.abs(extreme / code - 1) < _SINGLE_PRECISION) & (sign * code > 0)
        if not rows.any():
            continue
        rows &= (
            (extreme != options.cap)
            & (extreme != options.floor)
            & (not options.censored or sign < 0)
        )
        if not rows.any():
            continue
        part, code = sample.take(rows), code[rows]
        copies = part.count_beyond(np.nextafter(part.ranked(0, sign), -np.inf), sign)
        nearest = part.ranked(copies, sign)
        apart = (nearest < (1 - _APART) * np.abs(code)) & (copies < part.n)
        # A single one may be chance, unless it is the only negative value or is enormous.
        telling = (copies > 1) | (nearest <= 0) | (np.abs(code) >= 1e20)
        for found in np.unique(code[apart & telling]):
            yield (
                f"The value {found:.10g} stands apart from all others, and looks like a code for a "
                "missing value. If it is one, replace it with NaN."
            )


def _about_the_period(sample: Sample, options: Options) -> Iterator[str]:
    step = periods.usual_step(sample)
    often = (step < periods.YEAR / 2) & (step * sample.lengths > periods.YEAR)
    if options.period <= LONGEST_IN_YEARS and often.any():
        yield (
            "A period given as a number counts rows, not years. If you mean years, write it as in "
            f"return_level('{options.period:g} years')."
        )


def _about_the_record(sample: Sample, options: Options) -> Iterator[str]:
    if options.record is not None:
        return
    cure = "give the time that the values really cover, as in record='20 years'."
    times = sample.times
    assert times is not None
    # The cells of a grid all have the same times.
    different = np.unique(np.c_[times[:, 0], sample.lengths], axis=0, return_index=True)[1]
    gaps = np.diff(np.sort(times[different]))
    if periods.has_holes(gaps).any() and not options.of_maxima:
        yield (
            "The times have a long gap, which counts as a time without large values and lowers the "
            f"return level. Check the first and last dates, or {cure}"
        )
    tied = gaps[(gaps == 0).any(axis=1)] if Role.TIME in sample.columns else []
    if any(map(periods.repeats_itself, tied)):
        yield (
            "The same times come more than once, which counts as more values in a year and raises "
            f"the return level. Drop the duplicates, group by station or member, or {cure}"
        )
    if periods.is_mostly_missing(sample).any():
        yield (
            "Many values are NaN, which is read as not observed, but like the others. If they were "
            f"left out for being small or out of season, {cure}"
        )
