"""What is done to a block before anything learns from it or estimates it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.status import Status
from tailaccessor.engine.requests.request import Request
from tailaccessor.estimators import histograms
from tailaccessor.numerics.arrays import Bools, Ints
from tailaccessor.samples.clusters import FEWEST_CLUSTERS
from tailaccessor.samples.sample import Role, Sample
from tailaccessor.samples.weighted import by_kind, laid_out, sample_of, without_flags


def screen(sample: Sample, options: Options, min_count: int) -> Ints:
    """Return the status of groups that cannot be modelled, and OK for the rest."""
    status = np.where(sample.n < max(options.min_values, min_count), Status.TOO_FEW, Status.OK)
    if Role.LOSS in sample.columns:
        status[np.isnan(sample.columns[Role.LOSS][:, 0])] = Status.TOO_FEW
    if sample.clusters is not None:
        status[sample.clusters.count < FEWEST_CLUSTERS] = Status.TOO_FEW
    status[sample.n == 0] = Status.EMPTY
    status[np.isinf(sample.ranked(0)) | np.isinf(sample.ranked(0, -1))] = Status.NOT_FINITE
    if Role.X in sample.columns:
        status[(np.isinf(sample.columns[Role.X]) & ~np.isnan(sample.values)).any(axis=1)] = (
            Status.NOT_FINITE
        )
    if not options.skipna:
        status[sample.has_missing] = Status.NOT_FINITE
    return status


def is_mirrored(request: Request, options: Options) -> bool:
    """Tell whether to negate the values, since one-tailed estimators know only the upper tail."""
    return options.tail == "lower" and not request.reduction.two_tailed


def options_as_read(request: Request, options: Options) -> Options:
    """Return the options that go with ``sample_as_read``."""
    options = _mirror(options) if is_mirrored(request, options) else options
    if options.cap is None or not request.reduction.looks_past_cap:
        return options
    return replace(options, cap=None, censored=True)


def sample_as_read(request: Request, sample: Sample, options: Options) -> Sample:
    """Mirrored if need be, and limited. For some quantities the cap only says what is censored."""
    if is_mirrored(request, options):
        sample, options = _unflagged(sample).mirrored, _mirror(options)
    sample = sample.limited(options.floor, options.cap)
    if options.cap is None or not request.reduction.looks_past_cap:
        return sample
    flags = np.maximum(sample.values >= options.cap, sample.columns.get(Role.CENSORED, 0.0))
    return sample_of(sample.values, sample.lengths, {**sample.columns, Role.CENSORED: flags})


def _unflagged(sample: Sample) -> Sample:
    return without_flags(sample, sample.values) if Role.CENSORED in sample.columns else sample


def _mirror(options: Options) -> Options:
    threshold = -options.threshold if isinstance(options.threshold, float) else options.threshold
    floor = None if options.cap is None else -options.cap
    options = replace(options, cap=options.cap_of(-1), floor=floor, q=1 - options.q, x=-options.x)
    return replace(options, tail="upper", threshold=threshold, censored=False)


def parts_of(request: Request, sample: Sample, groups: Bools) -> Iterator[tuple[Bools, Sample]]:
    """Return the chosen groups, as the samples that an estimator is given."""
    return laid_out(sample, groups) if request.lays_out_counts else by_kind(sample, groups)


def prepared(request: Request, sample: Sample) -> Sample:
    """Return the values as the user means them.

    One whose covariate is missing is missing itself.
    """
    if Role.LEFT in sample.columns:
        return histograms.in_pieces(sample, request.options)
    if request.reads_ranks_alone and not sample.columns:  # it has no amounts either
        return sample
    values = sample.values
    for options in request.variants:
        values = options.as_meant(values)
    if request.reduction.reads_covariate:
        values = np.where(np.isnan(sample.columns[Role.X]), np.nan, values)
    return sample if values is sample.values else sample.like(values)
