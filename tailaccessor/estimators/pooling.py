"""One shape for many rows, each with its own scale, and a test of whether they share it."""

import numpy as np
import scipy

from tailaccessor.arrays import Floats
from tailaccessor.estimators import dependence
from tailaccessor.estimators import pareto_law as law
from tailaccessor.estimators.gpd import fit_scale
from tailaccessor.estimators.sample import Sample
from tailaccessor.estimators.tail import fit_tail, sides
from tailaccessor.options import Options, SharedShape

_SHAPES = np.r_[np.arange(-0.65, 1.6, 0.1), 1.7, 1.9, 2.2, 2.6, 3.1, 3.7, 4.5, 6.0]
_LOGLIK, _SCORE_SQUARED, _Z_SQUARED, _ROWS = range(4)


def no_evidence() -> Floats:
    """The evidence of no rows."""
    return np.zeros((2, 4, len(_SHAPES)))


def shape_evidence(sample: Sample, options: Options) -> Floats:
    """What the rows say of each shape on a grid, as (tail, quantity, shape) summed over rows."""
    evidence = no_evidence()
    for sign, wanted in sides(sample, options):
        tail = fit_tail(sample, options, sign, wanted)
        rows = np.flatnonzero(~tail.bounded)
        if not rows.size:
            continue
        excesses, fit = tail.fit_of(rows)
        marks = dependence.marker(sample, sign).centred(sample.values)
        lag = dependence.choose_lag(sample, options, [(sign, wanted)])
        inflation = dependence.inflation(lag, marks.__getitem__)[rows]
        observed = (np.arange(excesses.y.shape[1]) >= excesses.censored[:, None]) * 1.0
        scale = fit.scale
        for node, shape in reversed(list(enumerate(_SHAPES))):
            scale, loglik, information = fit_scale(excesses, shape, scale)
            scores = _efficient_scores(shape, excesses.y / scale[:, None], observed)
            score = scores.sum(axis=1)
            variance = inflation * (scores**2).sum(axis=1)
            adjusted = loglik - np.log(information) / 2  # Cox and Reid (1987)
            sums = [adjusted.sum(), (score**2).sum(), (score**2 / variance).sum(), rows.size]
            evidence[0 if sign > 0 else 1, :, node] = sums
    return evidence


def _efficient_scores(shape: float, reduced: Floats, observed: Floats) -> Floats:
    """Each excess's score for the shape, net of what the scale explains."""
    shapes = np.full((1, 1), shape)
    for_shape, for_scale = law.scores(shapes, reduced)
    # A censored excess lacks the density's factor 1/(scale + shape y).
    ratio = reduced / (1 + shape * reduced)
    for_shape += (1 - observed) * ratio
    for_scale += (1 - observed) * (1 - shape * ratio)
    return np.where(reduced > 0, for_shape - for_scale / (1 + max(shape, -0.4)), 0.0)


def pool(evidence: Floats, overlap: float = 1.0) -> SharedShape:
    """The common shape of one tail. ``overlap`` is how many rows share each value."""
    rows = evidence[_ROWS, 0] / overlap
    if rows == 0:
        return SharedShape(0.0)
    best = int(evidence[_LOGLIK].argmax())
    near = slice(first := min(max(best - 2, 0), len(_SHAPES) - 5), first + 5)
    loglik, score_squared, z_squared = (
        np.polynomial.Polynomial.fit(_SHAPES[near], quantity[near] / overlap, 4)
        for quantity in evidence[:_ROWS]
    )
    fine = np.linspace(_SHAPES[max(best - 1, 0)], _SHAPES[min(best + 1, len(_SHAPES) - 1)], 2001)
    shape = float(fine[loglik(fine).argmax()])
    information = max(-float(loglik.deriv(2)(shape)), 1e-12)
    # The spread of the rows' scores also holds dependence, misfit and differing shapes.
    se = np.sqrt(max(information, float(score_squared(shape)))) / information
    pvalue = scipy.special.chdtrc(rows - 1, max(z_squared(shape), 0.0)) if rows >= 2 else np.nan
    return SharedShape(shape, float(se), float(pvalue))
