"""Moving windows: runs that share one result, and expanding ones that would take too long."""

from dataclasses import replace

import numpy as np

from tailaccessor.engine.block import Estimates, estimate_blocks
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.runs import can_share, find_runs
from tailaccessor.numerics.arrays import Bools

# The most rows of expanding windows, if each is laid out and if not. Either takes about a minute.
_MOST_EXPANDING, _MOST_BY_RANKS = 50_000, 200_000


def shares_fits(request: Request, segments: Segments) -> bool:
    """Tell whether only the estimate is wanted, and it reads just the body's sum and count."""
    options = request.options
    counted = options.rule.climbs or options.threshold is None
    unlimited = options.cap is None and options.floor is None
    plain = unlimited and options.skipna and np.isnan(options.period)
    return bool(
        request.method.sharing is not None
        and counted
        and plain
        and not (request.shows_fields or request.prior_model or options.borrow)
        and not (request.companions or segments.columns)
        and can_share(segments.starts, segments.stops)
    )


def check_expanding(request: Request, segments: Segments) -> None:
    """Raise if these expanding windows would take many minutes, for their work grows so fast."""
    if shares_fits(request, segments):
        return
    serial = request.reads_order and request.shows_fields
    by_ranks = request.reads_ranks_alone and segments.as_windows().reach and not serial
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


def estimate_windows(request: Request, segments: Segments, threads: bool) -> Estimates:
    """Estimate moving windows with one fit for each run of them that has the same tail."""
    parts = []
    for series in segments.values:
        values = series if segments.order is None else series[segments.order]
        own = replace(segments, values=values.astype(np.float64, copy=False)[None, :], order=None)
        parts += [
            _of_one(replace(request, variants=(one,)), own, threads) for one in request.variants
        ]
    shape, fields = (-1, len(request.variants), len(segments.starts)), {}
    for name in ("estimate", "n", "n_tail", "status", "plain_if_refuted"):
        fields[name] = np.reshape([one.fields[name] for one in parts], shape).swapaxes(1, 2).ravel()
    return Estimates(fields, frozenset().union(*(one.warnings for one in parts)))


def _of_one(request: Request, segments: Segments, threads: bool) -> Estimates:
    """Fit the first window of each run in one series, and carry its estimate to the others."""
    sharing = request.method.sharing
    options = request.options
    starts = segments.starts
    stops = segments.stops
    assert sharing is not None
    request = replace(request, only=("estimate", *sharing.reads))

    def of_windows(chosen: Bools) -> Estimates:
        some = replace(segments, starts=starts[chosen], stops=stops[chosen])
        return estimate_blocks([request], some, [None], threads, sharing.estimator)[0]

    with np.errstate(all="ignore"):
        runs = find_runs(segments.values[0], starts, stops, options, segments.min_count)
        is_first = runs.first == np.arange(len(runs.first))
        firsts, warnings, _ = of_windows(is_first)
        fields = {name: one[np.cumsum(is_first) - 1] for name, one in firsts.items()}
        settled = is_first | np.isnan(fields["estimate"])
        carried = np.where(settled, fields["estimate"], sharing.carry(fields, runs, options))
    fields |= {"estimate": carried, "n": runs.n}
    if (left := np.isnan(carried) & ~settled).any():
        rest = of_windows(left)
        warnings |= rest.warnings
        for name, values in rest.fields.items():
            fields[name][left] = values
    return Estimates(fields, warnings)
