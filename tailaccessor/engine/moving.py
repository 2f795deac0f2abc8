"""Moving windows: runs that share one result, and expanding ones that would take too long."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tailaccessor.catalog import Estimator
from tailaccessor.core.arrays import Fields, Floats, Ints
from tailaccessor.engine.request import Request
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.runs import can_share, find_runs

# Rows of expanding windows, if each is laid out and if not. Either takes about a minute.
_MOST_EXPANDING, _MOST_BY_RANKS = 50_000, 200_000

# Gives the fields of those segments, by that request and estimator.
Estimate = Callable[[Segments, Request, Estimator | None], Fields]


def shares_fits(request: Request, segments: Segments) -> bool:
    """Whether the estimate is all that is wanted, and reads the body only by its sum and count."""
    options = request.options
    counted = options.rule.climbs or options.threshold is None
    plain = (
        options.cap is None
        and options.floor is None
        and options.skipna
        and np.isnan(options.period)
    )
    return bool(
        request.method.sharing is not None
        and counted
        and plain
        and not (request.shows_fields or request.learning or options.borrow)
        and not (request.companions or segments.columns)
        and can_share(segments.starts, segments.stops)
    )


def check_expanding(request: Request, segments: Segments) -> None:
    """Raise if these expanding windows would take many minutes, for their work grows so fast."""
    if shares_fits(request, segments):
        return
    by_ranks = request.reads_ranks_alone and segments.as_windows().reach and not request.reads_order
    most = _MOST_BY_RANKS if by_ranks else _MOST_EXPANDING
    if (segments.stops - segments.starts).sum() > most * (most + 1) // 2:
        rows = segments.values.shape[1]
        # Windows that far apart are laid out, whatever the call.
        step = 10 ** int(np.ceil(np.log10(2 * (rows / _MOST_EXPANDING) ** 2)))
        raise ValueError(
            f"These expanding windows would take many minutes, since each reads all values before "
            f"it. This call takes up to {most:,} rows. Skip some windows with step, as in "
            f".rolling({rows}, min_periods=30, step={step}), which gives the same windows."
        )


def estimate_windows(
    request: Request, segments: Segments, min_count: int, estimate: Estimate
) -> Fields:
    """The estimate, count and status of every row, with a row's variants next to each other."""
    parts = []
    for series in segments.values:
        values = (series if segments.order is None else series[segments.order]).astype(
            np.float64, copy=False
        )
        own = Segments(values[None, :], segments.starts, segments.stops)
        parts.append(
            [
                _of_one(replace(request, variants=(one,)), own, min_count, estimate)
                for one in request.variants
            ]
        )
    return {
        name: np.array([[one[name] for one in part] for part in parts])
        .transpose(0, 2, 1)
        .reshape(-1)
        for name in ("estimate", "n", "n_tail", "status")
    }


def _of_one(request: Request, segments: Segments, min_count: int, estimate: Estimate) -> Fields:
    sharing, options = request.method.sharing, request.options
    assert sharing is not None

    def of_windows(rows: Ints) -> Fields:
        chosen = replace(segments, starts=segments.starts[rows], stops=segments.stops[rows])
        return estimate(
            chosen, replace(request, only=("estimate", *sharing.reads)), sharing.estimator
        )

    with np.errstate(all="ignore"):
        runs = find_runs(segments.values[0], segments.starts, segments.stops, options, min_count)
        is_first = runs.first == np.arange(len(runs.first))
        fields = {
            name: one[np.cumsum(is_first) - 1]
            for name, one in of_windows(np.flatnonzero(is_first)).items()
        }
        settled = is_first | np.isnan(fields["estimate"])
        carried: Floats = np.where(
            settled, fields["estimate"], sharing.carry(fields, runs, options)
        )
    fields |= {"estimate": carried, "n": runs.n}
    if (left := np.flatnonzero(np.isnan(carried) & ~settled)).size:
        for name, values in of_windows(left).items():
            fields[name][left] = values
    return fields
