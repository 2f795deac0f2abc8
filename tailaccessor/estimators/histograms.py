"""Grouped data: values that are only known to lie in buckets.

The GPD is fitted to the buckets by maximum likelihood (see ``gpd.buckets``). Each bucket's count is
then cut into pieces, and the piece with the share s of the bucket (a, b) below it lies at

    x with F(x) = F(a) + s (F(b) - F(a)).

In the tail F is the fitted GPD, so this is the E step of the EM algorithm at its fixed point, and a
fit to the pieces gives that GPD again. In the body, the log density has the slope that the
neighbouring buckets suggest. A bucket without an end is censored. Every estimator can read the
pieces as counted values. See docs/methods/histograms.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.estimators import thresholds
from tailaccessor.estimators.gpd.buckets import SHAPE, BucketLikelihood
from tailaccessor.estimators.gpd.distribution import box_cox, hazard
from tailaccessor.estimators.gpd.model import FEWEST_AFTER_CLIMBING, LEVEL
from tailaccessor.numerics.arrays import Bools, Floats, Ints, as_rows, at_column
from tailaccessor.samples.sample import Columns, Role, Sample
from tailaccessor.samples.weighted import sample_of

PIECES = 32  # for each bucket; more would move no result by a tenth of its binning error
FEWEST_BUCKETS = 3  # two give the scale, and the third a first idea of the shape
# The threshold starts with one bucket more than a fit needs, so that the fit can be tested.
_BUCKETS_IN_A_TAIL = 4
# The log density changes by at most this much across a bucket, so that a stray neighbour cannot
# push all its values to one edge.
_STEEPEST = 4.0
# A bucket's values may together lie 0.05 + 0.3 h^2 of its width from their places, where h is its
# share of the values from it outward. These are modelling choices, whose coverage
# docs/measured/histograms.md reports.
_ALWAYS_OFF, _OFF_IF_COARSE = 0.05, 0.3


@dataclass(frozen=True)
class Buckets:
    """The distinct buckets that hold values, as (group, bucket), from the highest down."""

    left: Floats
    right: Floats
    counts: Floats
    weights: Floats  # the average of the bucket's values

    @classmethod
    def of(cls, sample: Sample) -> "Buckets":
        """Collect the sample's buckets and join equal ones. A censored bucket has no upper edge."""
        given, ones = sample.columns, np.ones(sample.values.shape)
        counts, weights = (given.get(role, ones) for role in (Role.COUNT, Role.WEIGHT))
        group, place = np.nonzero((sample.values == sample.values) & (counts * weights > 0))
        left = given[Role.LEFT]
        right = np.where(given.get(Role.CENSORED, 0) == 1, np.inf, given[Role.RIGHT])
        order = np.lexsort((-right[group, place], -left[group, place], group))
        group, place = group[order], place[order]
        left, right, counts, weights = (one[group, place] for one in (left, right, counts, weights))
        opens = np.ones(len(group), dtype=bool)
        opens[1:] = (group[1:] != group[:-1]) | (left[1:] != left[:-1]) | (right[1:] != right[:-1])
        joined, units = (
            np.bincount(np.cumsum(opens) - 1, one) for one in (counts, counts * weights)
        )
        lengths = np.bincount(group[opens], minlength=len(sample))
        left, right = (_groups(edge[opens], lengths, np.nan) for edge in (left, right))
        return cls(
            left, right, _groups(joined * 1.0, lengths, 0), _groups(units / joined, lengths, 0)
        )

    @cached_property
    def units(self) -> Floats:
        """The number of units that each bucket stands for: its count times its weight."""
        return self.counts * self.weights

    @cached_property
    def _logarithmic(self) -> Bools:
        """Where a bucket's values are spread on a logarithmic scale.

        Those of a bucket around one whole number are spread evenly, so that they average to it.
        """
        around_one = (self.right - self.left == 1) & (self.left % 1 == 0.5)
        logarithmic: Bools = (np.sign(self.left) * np.sign(self.right) > 0) & ~around_one
        return logarithmic

    @cached_property
    def _tilt(self) -> Floats:
        """The change of the log density across each bucket, as those next to it suggest."""
        left, right, logarithmic = self.left, self.right, self._logarithmic
        width = np.where(logarithmic, np.abs(np.log(right / left)), right - left)
        density = np.log(self.units / width)
        # Neighbours share an edge and a scale. Where layouts overlap, they may have none.
        touch = (left[:, :-1] == right[:, 1:]) & logarithmic[:, :-1] & logarithmic[:, 1:]
        slope = 2 * -np.diff(density) / (width[:, :-1] + width[:, 1:])
        slope = np.where(touch & np.isfinite(slope), slope, np.nan)
        slope = np.pad(slope, ((0, 0), (1, 1)), constant_values=np.nan)
        sides = np.array([slope[:, 1:], slope[:, :-1]])
        mean = np.nansum(sides, axis=0) / np.maximum((sides == sides).sum(axis=0), 1)
        tilt: Floats = np.clip(np.nan_to_num(mean * width), -_STEEPEST, _STEEPEST)
        return tilt

    def in_the_body(self, group: Ints, place: Ints, share: Floats) -> Floats:
        """Return the value with that share of its bucket below it."""
        left, right, tilt = (one[group, place] for one in (self.left, self.right, self._tilt))
        along = np.where(tilt == 0, share, np.log1p(share * np.expm1(tilt)) / tilt)
        spread = left * (right / left) ** along
        return np.where(self._logarithmic[group, place], spread, left + along * (right - left))

    def place_leaving(self, count: Floats | Ints) -> Ints:
        """Return the highest bucket from which ``count`` uncensored values lie upward."""
        enough = np.cumsum(self.counts * (self.right < np.inf), axis=1) >= count[:, None]
        return np.where(enough.any(axis=1), enough.argmax(axis=1), self.number - 1)

    @cached_property
    def number(self) -> Ints:
        """The number of buckets in each group."""
        return (self.counts > 0).sum(axis=1)

    def take(self, groups: Ints) -> "Buckets":
        """Return the chosen groups."""
        return Buckets(
            self.left[groups], self.right[groups], self.counts[groups], self.weights[groups]
        )

    def beyond(self, threshold: Floats) -> tuple[BucketLikelihood, Floats]:
        """Return the likelihood of the excesses, and their number.

        A bucket across the threshold counts in part. Sampling weights are scaled to add up to
        Kish's effective size, (sum w)^2 / sum w^2.
        """
        near, far = (edge - threshold[:, None] for edge in (self.left, self.right))
        part = np.where(near >= 0, far > 0, np.nan_to_num(far / (far - near)).clip(0, 1))
        counts, units = self.counts * part, self.units * part
        kish = units.sum(axis=1) / (units * self.weights).sum(axis=1)
        likelihood = BucketLikelihood.of(np.maximum(near, 0.0), far, units * kish[:, None])
        return likelihood, counts.sum(axis=1)

    @property
    def binning_error(self) -> Floats:
        """How far each bucket's values may lie from their places together, over its width."""
        outward = np.cumsum(self.units, axis=1)
        inward = outward[:, -1:] - outward + self.units
        coarse: Floats = self.units / np.minimum(outward, inward)
        return _ALWAYS_OFF + _OFF_IF_COARSE * coarse**2


def _groups(flat: Floats, lengths: Ints, padding: float) -> Floats:
    if not lengths.any():
        return np.full((len(lengths), 1), padding * 1.0)
    return as_rows(flat * 1.0, lengths, padding)


def in_pieces(sample: Sample, options: Options) -> Sample:
    """Turn a sample of buckets into counted values, with their buckets in auxiliary columns."""
    buckets = Buckets.of(sample)
    has_end = np.isfinite(buckets.right - buckets.left)
    each = np.minimum(buckets.counts, np.where(has_end, PIECES, 1)).astype(np.int64)
    group, place = (np.repeat(one, each[each > 0]) for one in np.nonzero(each))
    piece = np.arange(len(group)) - np.repeat(np.cumsum(each) - each.ravel(), each.ravel())
    count, left, right = (
        one[group, place] for one in (buckets.counts, buckets.left, buckets.right)
    )
    below, through = (np.rint(count * (piece + step) / each[group, place]) for step in (0, 1))
    share = (below + through) / 2 / count

    values, threshold = buckets.in_the_body(group, place, share), _threshold(buckets, options)
    likelihood = buckets.beyond(threshold)[0]
    fitted = likelihood.fit()
    scale, shape = (np.exp(fitted.point[:, 0]) * likelihood.unit)[group], fitted.point[group, 1]
    near, far = (hazard(shape, (edge - threshold[group]) / scale) for edge in (left, right))
    modelled = threshold[group] + scale * box_cox(
        shape, near - np.log1p(share * np.expm1(near - far))
    )
    in_tail = (left >= threshold[group]) & np.isfinite(scale)
    values = np.where(in_tail & np.isfinite(modelled), modelled, values)
    # The values of a bucket without an end lie just past the edge that it has.
    at_edge = np.where(right < np.inf, right, np.nextafter(left, np.inf))
    values = np.where(has_end[group, place], np.clip(values, left, right), at_edge)

    enough = (likelihood.amounts > 0).sum(axis=1) >= FEWEST_BUCKETS
    loss = np.where(enough, np.nan_to_num(likelihood.loss(fitted), nan=1.0), np.nan)
    width = np.where(has_end[group, place], right - left, 0.0)
    flat = {
        Role.COUNT: through - below,
        Role.LEFT: left,
        Role.RIGHT: right,
        # Next to an edge, a value's place is nearly known.
        Role.BINNING_ERROR: buckets.binning_error[group, place]
        * width
        * 2
        * np.sqrt(share * (1 - share)),
        Role.THRESHOLD: threshold[group],
        Role.PVALUE: likelihood.pvalue(fitted)[group],
        Role.LOSS: loss[group],
    }
    if Role.WEIGHT in sample.columns:
        flat[Role.WEIGHT] = buckets.weights[group, place]
    if (right == np.inf).any():
        flat[Role.CENSORED] = (right == np.inf) * 1.0
    if sample.times is not None:  # only their span is read
        first, last = (end.reduce(sample.times, axis=1)[group] for end in (np.fmin, np.fmax))
        flat[Role.TIME] = np.where(place == 0, first, last)
    lengths = each.sum(axis=1)
    columns: Columns = {role: _groups(one, lengths, np.nan) for role, one in flat.items()}
    return sample_of(_groups(values, lengths, np.nan), lengths + sample.has_missing, columns)


def _threshold(buckets: Buckets, options: Options) -> Floats:
    """Return the user's threshold, or the lowest edge tried at which the fit passes its test.

    For a mean, it also rises while the shape is above 1.
    """
    level = thresholds.placed_level(options, 1) if options.tail != "lower" else None
    if level is not None:
        return np.full(len(buckets.left), level)
    n = buckets.counts.sum(axis=1).astype(np.int64)
    unseen = (buckets.counts * (buckets.right == np.inf)).sum(axis=1).astype(np.int64)
    borrows = options.borrow and not options.rule.placed
    fewest = thresholds.fewest_before_open_bucket(unseen, n) * borrows
    place = buckets.place_leaving(np.maximum(thresholds.wanted_count(n, options), fewest))
    lowest = np.maximum(np.isfinite(buckets.left).sum(axis=1) - 1, 0)
    place = np.minimum(np.maximum(place, _BUCKETS_IN_A_TAIL - 1), lowest)
    groups = np.flatnonzero((place >= FEWEST_BUCKETS) & options.rule.climbs)
    while groups.size:
        part = buckets.take(groups)
        likelihood, count = part.beyond(at_column(part.left, place[groups]))
        fitted = likelihood.fit()
        no_mean = (fitted.point[:, SHAPE] > 1) & (not options.models_ties and options.cap is None)
        rises = (likelihood.pvalue(fitted) < LEVEL) | no_mean
        # It moves by a bucket at least, and must leave enough values that have an end.
        highest = np.maximum(
            part.place_leaving(np.maximum(fewest[groups], FEWEST_AFTER_CLIMBING)),
            FEWEST_BUCKETS - 1,
        )
        higher = np.maximum(np.minimum(part.place_leaving(count // 2), place[groups] - 1), highest)
        rises &= higher < place[groups]
        groups = groups[rises]
        place[groups] = higher[rises]
    if options.cap is not None:  # beyond a cap, no excess would be left that is not censored
        capped = (buckets.left >= options.cap).sum(axis=1)
        place = np.where(place < capped, np.minimum(capped + FEWEST_BUCKETS - 1, lowest), place)
    return at_column(buckets.left, place)


def at_midpoints(pieces: Sample) -> Sample:
    """Return the values at the middles of their buckets, or at the one edge that a bucket has."""
    middle = (pieces.columns[Role.LEFT] + pieces.columns[Role.RIGHT]) / 2
    moved = pieces.like(np.where(np.isfinite(middle), middle, pieces.values))
    moved.mean_weight = pieces.mean_weight
    return moved


def interpolated_quantile(pieces: Sample, q: float) -> Floats:
    """Return the quantile of values that are spread evenly over their buckets."""
    buckets = Buckets.of(pieces)
    left = np.where(buckets.left > -np.inf, buckets.left, buckets.right)
    right = np.where(buckets.right < np.inf, buckets.right, buckets.left)
    edges = np.sort(np.hstack([left, right]), axis=1)
    wanted = q * buckets.units.sum(axis=1)

    def units_below(level: Floats, of_points: np.ufunc) -> Floats:
        part = ((level[:, None] - left) / (right - left)).clip(0, 1)
        part = np.where(right > left, part, of_points(left, level[:, None]))
        units: Floats = (buckets.units * part).sum(axis=1)
        return units

    # Buckets may overlap, so the two edges around the quantile are found by bisection.
    low, high = np.zeros(len(left), np.int64), 2 * buckets.number - 1
    for _ in range(edges.shape[1].bit_length()):
        middle = (low + high + 1) // 2
        is_below = units_below(at_column(edges, middle), np.less_equal) < wanted
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    start, stop = at_column(edges, low), at_column(edges, high)
    before, through = units_below(start, np.less_equal), units_below(stop, np.less)
    along = np.nan_to_num((wanted - before) / (through - before)).clip(0, 1)
    quantile: Floats = start + along * (stop - start)
    return quantile
