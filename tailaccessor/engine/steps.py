"""The three steps of every call. Each takes values and returns values, and the backends run them.

1. ``fit_prior`` reads all groups, if the call shares information between their tails.
2. ``estimate`` computes each group's result from its own values and that prior, a block at a time.
3. ``postprocess`` looks at all results together. It smooths them, or tests them for alerts.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tailaccessor.core.status import Status
from tailaccessor.engine import final_check, learned_tail, moving
from tailaccessor.engine.across_groups.postprocess import combine_groups
from tailaccessor.engine.across_groups.prior_fitting import FittedPrior
from tailaccessor.engine.across_groups.warmup import fitter_of
from tailaccessor.engine.block import Estimates, estimate_blocks
from tailaccessor.engine.checks import results
from tailaccessor.engine.requests import validation
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Ints


def fit_prior(request: Request, segments: Segments, in_task: bool = False) -> FittedPrior | None:
    """Return the prior for the groups' tails, or None if each group stands alone.

    ``in_task`` says that these are only some of the groups, in a dask task with its own threads.
    """
    if (tail := request.learned) is not None:
        # A frame's columns are groups of one batch, and a tail may hold a prior for each of them.
        apart, tails = learned_tail.has_names(tail) and len(segments.subjects) > 1, {}
        for place, subject in enumerate(segments.subjects if apart else segments.subjects[:1]):
            if not in_task:  # a task may hold just one group, which must not spoil the rest
                values = segments.values[place] if apart else segments.values
                learned_tail.check_values(tail, subject.name, values)
            tails[place, 0] = learned_tail.tails_for(
                tail, subject.name, request.reduction.two_tailed
            )
        return FittedPrior(tails if apart else tails.get((0, 0), {}), {}, by_series=apart)
    if request.prior_model is None:
        return None
    fitter = fitter_of(request, segments.overlap)
    return fitter.fit(fitter.first_pass(segments, not in_task), not in_task)


def estimate(
    requests: Sequence[Request],
    segments: Segments,
    priors: Sequence[FittedPrior | None],
    in_task: bool = False,
) -> list[Estimates]:
    """Return the estimates of each request under its prior. The values are sorted once for all."""
    if moving.shares_fits(requests[0], segments):
        return [moving.estimate_windows(requests[0], segments, not in_task)]
    return estimate_blocks(requests, segments, priors, not in_task)


def postprocess(
    request: Request,
    estimates: Estimates,
    positions: Callable[[], Positions],
    overlap: float = 1.0,
    is_one_sample: bool = False,
    durations: bool = False,
    rows: Ints | None = None,
) -> Estimates:
    """Return the fields that the user gets, with the warnings about all groups added.

    ``positions`` says which groups are neighbours, and is called only if that matters. The average
    value lies in ``overlap`` groups, and the values may be ``durations``. In alerts, empty
    bins may share a row of the estimates, and ``rows`` then gives that of each bin.
    """
    fields, warnings, _ = estimates
    if is_one_sample:
        validation.check_threshold_left_a_tail(request.options, fields)
    fields = final_check.in_order(request, fields)
    warnings = warnings | set(results.about_the_fit(request, fields, overlap))
    warnings |= set(results.about_the_refuted(request, fields, durations))
    counts = np.bincount(
        fields["status"][slice(None) if rows is None else rows], minlength=len(Status)
    )
    if request.combines_groups:
        fields, of_combining = combine_groups(request, fields, positions(), rows)
        warnings |= of_combining
    return Estimates({name: fields[name] for name in request.fields}, warnings, counts)


def messages(request: Request, columns: Sequence[Estimates]) -> list[str]:
    """Return the sentences of the call's one warning, from each column's final results."""
    counts = np.zeros(len(Status), np.int64) + sum(one.status_counts for one in columns)
    warnings = sorted({message for one in columns for message in one.warnings})
    return [*warnings, *results.about_the_statuses(request, counts)]
