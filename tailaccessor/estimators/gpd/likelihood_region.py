"""Profile likelihood limits for any function of a GPD's shape and scale.

The limits are the function's extremes over the region loglik >= maximum - z^2 / 2. S(t) is
evaluated at a few Chebyshev nodes and interpolated (see ``likelihood``). At each t, the region's
two edges are the best scale times the roots w of

    k (log w + 1/w - 1) = profile loglik(t) - (maximum - z^2 / 2).

See docs/methods/mean.md.
"""

import numpy as np

from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.estimators.gpd.likelihood import MAX_POSITION, Fit, profile_loglik
from tailaccessor.estimators.gpd.region import Region
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.numerics.solvers import falling_root
from tailaccessor.samples.repeats import once_per_run

# Ten nodes and 40 points round the region give limits to about four digits.
_NODES = np.cos(np.pi * (np.arange(10) + 0.5) / 10)
_ARC = np.cos(np.pi * np.arange(21) / 20)
_INTERPOLATION = np.linalg.solve(
    np.polynomial.chebyshev.chebvander(_NODES, len(_NODES) - 1).T,
    np.polynomial.chebyshev.chebvander(_ARC, len(_NODES) - 1).T,
)
# Once round the region: back along the upper edge, forth along the lower.
_LOOP = np.r_[0 : len(_ARC), len(_ARC) - 2 : 0 : -1]
_EDGE = np.where(np.arange(len(_LOOP)) < len(_ARC), 1.0, -1.0)


@once_per_run
def likelihood_region(
    excesses: Excesses, fit: Fit, drop: Floats, max_shape: Floats | float = np.inf
) -> Region:
    """Return the region in which the log-likelihood is within ``drop`` of its maximum."""
    low, high = (position_at_drop(excesses, fit, drop, direction) for direction in (-1, 1))
    centre, half = (high + low) / 2, (high - low) / 2
    at_nodes = np.column_stack([excesses.best_scale(centre + half * node) for node in _NODES])
    best = np.exp(np.einsum("ij,jk->ik", np.log(at_nodes), _INTERPOLATION))
    position = centre[:, None] + half[:, None] * _ARC
    observed = excesses.observed[:, None]
    censored_logs = excesses.censored[:, None] * position
    if excesses.censored_anywhere:
        at_nodes = np.column_stack(
            [excesses.censored_logs(centre + half * node) for node in _NODES]
        )
        censored_logs = np.einsum("ij,jk->ik", at_nodes, _INTERPOLATION)
    loglik = profile_loglik(observed, censored_logs, position, best)
    slack = np.maximum(loglik - (fit.loglik - drop)[:, None], 0.0)
    open_end = low <= excesses.min_position
    slack[:, 0], slack[~open_end, -1] = 0.0, 0.0

    t = np.expm1(position)[:, _LOOP]
    scale = best[:, _LOOP] * _stretch(_EDGE * np.sqrt(2 * slack / observed)[:, _LOOP])
    limit = np.where(t < 0, -1.0, np.reshape(max_shape, (-1, 1))) / t
    smooth = scale <= limit
    lower_edge = scale[:, np.where(_EDGE > 0, -np.arange(len(_LOOP)), np.arange(len(_LOOP)))]
    scale = np.where(smooth, scale, np.where(lower_edge <= limit, limit, np.nan))
    smooth[open_end, len(_ARC) - 1] = False
    return Region(t * scale, scale * excesses.unit[:, None], smooth)


def position_at_drop(excesses: Excesses, fit: Fit, drop: Floats, direction: int) -> Floats:
    """Return the position at which the profile likelihood has fallen by ``drop``."""

    def margin(groups: Ints, outward: Floats) -> tuple[Floats, Floats]:
        part, position = excesses.take(groups), direction * outward
        t, scale, slope, _ = part.curve(position)
        loglik = profile_loglik(part.observed, part.censored_logs(position), position, scale)
        rise = part.observed * (
            part.censored_slopes(t)[0] - (1 + t) * (scale + t * slope + slope / scale)
        )
        # The root of the deviance is nearly straight, which Newton's method likes.
        root = np.sqrt(np.maximum(fit.loglik[groups] - loglik, 1e-12))
        return np.sqrt(drop[groups]) - root, direction * rise / (2 * root)

    t = np.expm1(fit.position)
    # Start z standard errors out, where that of the shape is (1 + shape)/sqrt(k).
    position_per_shape = np.where(np.abs(t) > 1e-6, t / (fit.shape * (1 + t)), 1 / fit.scale)
    guess = np.sqrt(2 * drop / excesses.observed) * (1 + np.abs(fit.shape)) * position_per_shape
    far = np.full(len(t), MAX_POSITION) if direction > 0 else -excesses.min_position
    near = direction * fit.position
    return direction * falling_root(margin, near + np.minimum(guess, 3.0), near, far, max_step=3.0)


def _stretch(root: Floats) -> Floats:
    """w with log w + 1/w - 1 = root^2/2: how far the scale may move from its best at fixed t."""
    # Its series about 0, refined by Newton's method where that has lost its digits.
    log_w = root * (1 + root * (1 / 6 + root * (1 / 36 + root * (1 / 270 + root / 4320))))
    far = np.abs(root) > 0.6
    if far.any():
        target = root[far] ** 2 / 2
        refined = np.clip(log_w[far], -np.log1p(target + np.abs(root[far])), target + 1)
        for _ in range(3):
            fall = np.expm1(-refined)
            refined += (refined + fall - target) / fall
        log_w[far] = refined
    return np.exp(log_w)
