"""Results that follow their definition, but are probably not what the user meant.

The number stays, and the user is told the cause and the cure.
"""

from collections.abc import Iterator

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.status import Status
from tailaccessor.engine.checks import values
from tailaccessor.engine.requests.request import LONGEST_IN_YEARS, Request
from tailaccessor.estimators import periods
from tailaccessor.estimators.empirical import sample_quantile
from tailaccessor.estimators.gev.model import has_false_zeros
from tailaccessor.estimators.gpd.trends import FEWEST_FOR_TREND
from tailaccessor.numerics.arrays import Fields, Ints, extent
from tailaccessor.samples.sample import Role, Sample

# These limits decide only on warnings. If this share of the rows exceed the threshold, the data
# were probably cut down to their exceedances.
_NEARLY_ALL = 0.9
_MANY_MAXIMA = 365  # few records have more years, but any year has that many days
_NO_FIT = (Status.POOR_FIT, Status.TOO_FEW, Status.AT_BOUND)
_RARE = 0.11  # a share of the values from which a level counts as lying in the tail
_YEARS = (1000, 3000)  # a covariate in this range is taken for years
_FARTHEST = 3  # times the range of the covariate, beyond its ends


def about_the_call(request: Request, text_dates: bool) -> Iterator[str]:
    """Return what the options and the labels show."""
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
    serial = "dependence" in request.method.supports and options.dependence is None
    if text_dates and serial and request.shows_fields:
        yield (
            "The index holds dates as text, so the values are taken as independent and the "
            "confidence interval may be too narrow. Convert the index with pd.to_datetime, or pass "
            "dependence= yourself."
        )


def about_the_data(
    request: Request, sample: Sample, options: Options, fields: Fields
) -> Iterator[str]:
    """Yield a message for each misuse that a block of groups and its results show."""
    if Role.BINNING_ERROR not in sample.columns:  # the pieces of buckets are our own values
        yield from values.about_codes(sample, options)
        if "threshold" in request.method.supports:  # it fits a model to the tail
            yield from values.about_labels_of_buckets(sample)
        if request.reduction.looks_past_cap and not request.method.of_maxima:
            yield from values.about_piles(sample, options)
    long = sample.n >= options.fewest
    if options.sample_size and long.any():
        yield from values.about_outliers(sample.take(long).limited(None, options.cap))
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
    if request.reduction.reads_gaps and "run" not in options.durations:
        yield from about_the_gaps(fields["n_tail"], sample.lengths)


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


def about_the_gaps(exceedances: Ints, groups: Ints) -> Iterator[str]:
    """Clusters are told apart by the rows between them, so those must still be there."""
    if ((exceedances > _NEARLY_ALL * groups) & (groups > 1)).any():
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
    yield from values.about_the_rounding(sample)
    if options.at is None:
        if of_tail and options.on:
            yield from _about_the_number_of_rows(sample)
        return
    low, high = extent(sample.columns[Role.X])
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
    low, high = extent(years)
    middle = np.nansum(years, axis=1) / sample.lengths
    # Evenly spread rows have their mean in the middle, with a standard error of 0.29/sqrt(n).
    lopsided = np.abs((middle - low) / (high - low) - 0.5) > 0.02 + 1 / np.sqrt(sample.lengths)
    if (lopsided & (low > _YEARS[0]) & (high < _YEARS[1]) & periods.are_events(years)).any():
        yield (
            "The number of rows changes along on=, and the rate is the share of the rows that "
            "exceed the threshold. For the number of exceedances in a year, put the dates in the "
            "index and leave out on=."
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
