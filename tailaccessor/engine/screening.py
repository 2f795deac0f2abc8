"""What is done to a block before any estimator sees it."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.arrays import Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.engine.request import Request


def orient(request: Request, sample: Sample, options: Options) -> tuple[Sample, Options]:
    """One-tailed estimators know the upper tail only; the lower is that of -X."""
    if request.reduction.two_tailed or options.tail == "upper":
        return sample, options
    return sample.mirrored, orient_options(request, options)


def orient_options(request: Request, options: Options) -> Options:
    """The options that go with the sample that ``orient`` gives."""
    if request.reduction.two_tailed or options.tail == "upper":
        return options
    threshold = -options.threshold if isinstance(options.threshold, float) else options.threshold
    return replace(options, tail="upper", threshold=threshold, q=1 - options.q, x=-options.x)


def screen(sample: Sample, options: Options, min_count: int) -> Ints:
    """The status of rows that cannot be modelled, and OK for the rest."""
    status = np.where(sample.n < max(options.min_values, min_count), Status.TOO_FEW, Status.OK)
    status[sample.n == 0] = Status.EMPTY
    status[np.isinf(sample.ranked(0)) | np.isinf(sample.ranked(0, -1))] = Status.NOT_FINITE
    if not options.skipna:
        status[sample.n < sample.lengths] = Status.NOT_FINITE
    return status
