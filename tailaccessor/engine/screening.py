"""What is done to a block before any estimator sees it."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.arrays import Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Role, Sample
from tailaccessor.core.status import Status
from tailaccessor.core.tallied import sample_of
from tailaccessor.engine.request import Request


def orient(request: Request, sample: Sample, options: Options) -> tuple[Sample, Options]:
    """One-tailed estimators know the upper tail only; the lower is that of -X."""
    if request.reduction.two_tailed or options.tail == "upper":
        return sample, options
    return sample.mirrored, mirror(options)


def mirror(options: Options) -> Options:
    """The options for the upper tail of -X that stand for those of the lower tail of X."""
    threshold = -options.threshold if isinstance(options.threshold, float) else options.threshold
    learnt = options.learnt and {-sign: known for sign, known in options.learnt.items()}
    floor = None if options.cap is None else -options.cap
    options = replace(options, cap=options.cap_of(-1), floor=floor, q=1 - options.q, x=-options.x)
    return replace(options, tail="upper", threshold=threshold, learnt=learnt)


def limit(request: Request, sample: Sample, options: Options) -> tuple[Sample, Options]:
    """Apply the floor and the cap. For some quantities the cap only says what is censored."""
    sample = sample.limited(options.floor, options.cap)
    if options.cap is None or not request.reduction.looks_past_cap:
        return sample, options
    flags = np.maximum(sample.values >= options.cap, sample.columns.get(Role.CENSORED, 0.0))
    sample = sample_of(sample.values, sample.lengths, {**sample.columns, Role.CENSORED: flags})
    return sample, replace(options, cap=None, censored=True)


def with_known_covariate(request: Request, sample: Sample) -> Sample:
    """A value whose time or covariate is missing counts as missing itself."""
    if not request.reduction.reads_covariate:
        return sample
    return sample.like(np.where(np.isnan(sample.columns[Role.X]), np.nan, sample.values))


def screen(sample: Sample, options: Options, min_count: int) -> Ints:
    """The status of rows that cannot be modelled, and OK for the rest."""
    status = np.where(sample.n < max(options.min_values, min_count), Status.TOO_FEW, Status.OK)
    status[sample.n == 0] = Status.EMPTY
    status[np.isinf(sample.ranked(0)) | np.isinf(sample.ranked(0, -1))] = Status.NOT_FINITE
    if Role.X in sample.columns:
        status[(np.isinf(sample.columns[Role.X]) & ~np.isnan(sample.values)).any(axis=1)] = (
            Status.NOT_FINITE
        )
    if not options.skipna:
        status[sample.has_missing] = Status.NOT_FINITE
    return status
