"""The third step of alerts: the table that the user gets, and the warnings about it."""

from collections.abc import Iterator

import numpy as np

from tailaccessor.core.options import MIN_VALUES_TO_BORROW, AlertOptions, Season
from tailaccessor.core.status import Status
from tailaccessor.engine.requests.request import PriorSource, Request
from tailaccessor.estimators.clock import Clock
from tailaccessor.estimators.monitoring import seasons
from tailaccessor.estimators.monitoring.alerts import judge_bins
from tailaccessor.estimators.monitoring.counts import judge_volume
from tailaccessor.estimators.monitoring.repeats import Surprises
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Bools, Fields, Ints

# The seasons that people and schedulers keep, in nanoseconds, and how a warning names them.
_COMMON_SEASONS = {3600e9: ("hour", "1h"), 86_400e9: ("day", "1D"), 604_800e9: ("week", "7D")}


def alerts_of(
    request: Request, fields: Fields, positions: Positions, rows: Ints | None = None
) -> tuple[Fields, set[str]]:
    """Test each time bin. One that cannot be tested keeps its own estimate, without a p-value.

    ``rows`` says where each bin's ``fields`` lie, unless there is a row for each.
    """
    options, clock = request.options.alerts, positions.clock
    assert options is not None
    assert clock is not None
    rows = np.arange(len(fields["n"])) if rows is None else rows
    table, n = {name: fields[name][rows] for name in request.fields}, fields["n"][rows]
    filled, lengths = np.flatnonzero(n), clock.lengths(options.season)
    stats = request.method.stats.of(fields, rows[filled])
    with np.errstate(all="ignore"):
        result, surprises = judge_bins(stats, n[filled], positions.take(filled), lengths, options)
        if options.volume:
            bins, expected, alert = judge_volume(n, positions, lengths, options)
            table["n_expected"][bins], table["n_alert"][bins] = expected, alert
    tested = ~np.isnan(result.pvalue)
    waits = ~tested & np.isfinite(stats.estimate)
    if request.prior_source is PriorSource.WARM_UP:
        # The prior of a warm-up's bins comes from later ones too, so they show their plain figures.
        table["estimate"][filled[waits]] = stats.sample_statistic[waits]
    if request.prior_source is PriorSource.WARM_UP or lengths:
        table["status"][filled[waits]] = Status.TOO_FEW
    result.take(tested).write_into(table, filled[tested])
    table["alert"][filled] = (result.estimate < result.lower) | (result.estimate > result.upper)
    warnings = {
        *_about_the_untested(n[filled], tested, positions.series[filled], options),
        *_about_repeats(surprises, clock, lengths),
        *(_about_absent_bins(positions) if options.volume else ()),
    }
    return table, warnings


def _about_the_untested(
    n: Ints, tested: Bools, series: Ints, options: AlertOptions
) -> Iterator[str]:
    """Warn of series that are never judged, although they are longer than their warm-up."""
    filled, judged = np.bincount(series), np.bincount(series, tested)
    enough = np.bincount(series, n >= MIN_VALUES_TO_BORROW)
    silent = (filled > options.warmup) & (judged == 0)
    short = silent & (2 * enough < filled)

    def where(chosen: Bools) -> str:
        return f" in {chosen.sum():,} of the {len(chosen):,} series" if len(chosen) > 1 else ""

    if short.any() and not options.volume:
        yield (
            f"No time bin was judged{where(short)}, because most have fewer than "
            f"{MIN_VALUES_TO_BORROW} values. Use longer bins. If the values are ready counts, "
            "pass them as counts= too, with volume=True, and read n_alert."
        )
    if (waiting := silent & ~short).any() and options.season:
        yield (
            f"No time bin was judged{where(waiting)}, because that takes "
            f"{seasons.FEWEST_CYCLES} earlier cycles of the longest season, and a warm-up after "
            "the first. Give a longer history, or a shorter season."
        )


def _about_repeats(surprises: Surprises, clock: Clock, lengths: tuple[float, ...]) -> Iterator[str]:
    """Name the shortest common season after which the surprises of some series repeat."""
    longest = max(lengths, default=1)
    for span, (word, option) in _COMMON_SEASONS.items():
        length = clock.length(Season(span, is_span=True))
        fits = length > longest and length % longest == 0 and length % 1 == 0
        if fits and surprises.repeat_after(int(length)).any():
            advice = f"Add {option!r} to season=" if lengths else f"Pass season={option!r}"
            yield (
                f"The same surprises come back every {word}, so they raise false alerts or hide "
                f"real ones. {advice}."
            )
            return


def _about_absent_bins(positions: Positions) -> Iterator[str]:
    """Warn if the labels skip some bins, as those of a ``groupby`` do where there are no rows."""
    series, position, clock, _ = positions
    assert clock is not None
    order = np.lexsort((position, series))
    # When the clocks go forward, the bins skip an hour on the wall but no time passes.
    skips = (np.diff(clock.tick[order]) > 1) & (np.diff(position[order]) > 1.5 * clock.step)
    if (skips & (np.diff(series[order]) == 0)).any():
        yield (
            "Some time bins have no rows and so no label, and volume=True cannot judge those. "
            "Make the bins with resample(), which keeps the empty ones."
        )
