"""A mergeable summary of a sample that is too large to hold in memory.

It keeps the extreme values, and the count, mean and sum of squares of the rest. These are
sufficient for the mean of independent values (see docs/methods/mean.md), and the summaries of two
parts merge into that of the whole.
"""

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.estimators import thresholds
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Moments, Sample, default_count


class Condensed(Sample):
    """A single group whose middle is known only through its moments."""

    def __init__(
        self, extremes: Floats, middle: Moments, length: int, ties: tuple[int, int]
    ) -> None:
        super().__init__(np.append(extremes, np.nan)[None, :], np.array([length]))
        self.extremes, self.middle = extremes, middle
        self.ties = ties  # copies of the smallest and of the largest value

    @classmethod
    def of(cls, values: Floats, total: int, options: Options) -> "Condensed":
        """Summarise one part of a sample of at most ``total`` values."""
        present = options.as_meant(values[~np.isnan(values)])
        if options.cap is not None or options.floor is not None:
            present = np.where(
                np.isinf(present), present, np.clip(present, options.floor, options.cap)
            )
        ties = [
            (present == end(initial=start)).sum()
            for end, start in ((present.min, np.inf), (present.max, -np.inf))
        ]
        whole = cls(present, _moments(present[:0]), len(values), (int(ties[0]), int(ties[1])))
        return cls.merge([whole], total, options)

    @classmethod
    def merge(cls, parts: list["Condensed"], total: int, options: Options) -> "Condensed":
        """Join summaries, keeping the values that any threshold of ``options`` can reach."""
        values = np.sort(np.concatenate([part.extremes for part in parts]))
        n = np.array([total])
        depth = int(max(thresholds.wanted_count(n, options)[0], default_count(n)[0]))
        keep = []
        for sign in (-1, 1):
            level = thresholds.placed_level(options, sign)
            modelled = options.tail != ("upper" if sign < 0 else "lower")
            beyond = int((sign * values > level).sum()) if level is not None and modelled else 0
            keep.append(max(depth, beyond) + 3)  # a mean's limits read the third most extreme
        stop = max(len(values) - keep[1], keep[0])
        middle = _moments(values[keep[0] : stop])
        for part in parts:
            middle = middle.merge(part.middle)
        filled = [part for part in parts if part.extremes.size]
        ties = (
            sum(part.ties[0] for part in filled if part.extremes.min() == values[0]),
            sum(part.ties[1] for part in filled if part.extremes.max() == values[-1]),
        )
        length = sum(int(part.lengths[0]) for part in parts)
        return cls(np.concatenate([values[: keep[0]], values[stop:]]), middle, length, ties)

    @property
    def n(self) -> Ints:
        """The number of values, held or not."""
        return self.held + self.middle.size.astype(np.int64)

    def limited(self, floor: float | None, cap: float | None) -> "Condensed":
        """Return the summary as it is, since its parts were clipped when they were read."""
        return self

    def count_beyond(self, level: Floats, sign: int = 1) -> Ints:
        """Count the values beyond ``level``, which is exact from the starting threshold outward."""
        at_end = self.ties[sign > 0] * (self.ranked(0, sign) > level)
        count: Ints = np.maximum(super().count_beyond(level, sign), at_end)
        return count

    def mean_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        """Return the count and mean without those extremes, including the summarised middle."""
        return super().mean_without(top, bottom).merge(self.middle)

    def moments_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        """Return the moments without those extremes, including the summarised middle."""
        return super().moments_without(top, bottom).merge(self.middle)


def _moments(values: Floats) -> Moments:
    if not values.size:
        return Moments(*np.zeros((3, 1)))
    return Sample(values[None, :]).moments_without()
