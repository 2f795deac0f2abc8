"""Backtests of a moving quantile against the values that came after each window.

The number of breaches gets the exact binomial test. Their independence gets a likelihood ratio
test, 2 sum of observed log(observed / expected), with one degree of freedom. See
docs/methods/diagnostics.md.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from tailaccessor.backends.base import Series
from tailaccessor.backends.pandas.results import as_floats
from tailaccessor.backends.times import time_index, time_order
from tailaccessor.numerics.arrays import Bools, Floats, Ints


class Backtest(NamedTuple):
    """The quantile of the last window before each value, and whether the value passed it."""

    table: pd.DataFrame
    breached: Bools
    judged: Bools  # the values that are present and have a quantile to be judged by
    chance: float  # of a breach

    @property
    def expected(self) -> float:
        """The number of breaches."""
        return self.chance * int(self.judged.sum())

    @property
    def count_pvalue(self) -> float:
        """The p-value of Kupiec's (1995) test that breaches are as frequent as they should be.

        It is exact, since his chi-square approximation rejects too often if few are due.
        """
        n, hits = int(self.judged.sum()), int(self.breached.sum())
        return float(scipy.stats.binomtest(hits, n, self.chance).pvalue) if n else 1.0

    @property
    def pairs(self) -> Floats:
        """How often a calm value or a breach (the row) is followed by each (the column)."""
        flags = self.breached[self.judged]
        return np.bincount(2 * flags[:-1] + flags[1:], minlength=4).reshape(2, 2) * 1.0

    @property
    def pairs_if_independent(self) -> Floats:
        """The expected counts of the pairs of neighbours, if breaches are independent."""
        pairs = self.pairs
        return np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(int(pairs.sum()), 1)

    @property
    def independence_pvalue(self) -> float:
        """The p-value of Christoffersen's (1998) test that breaches do not cluster."""
        deviance = 2 * scipy.special.kl_div(self.pairs, self.pairs_if_independent).sum()
        return float(scipy.special.chdtrc(1, deviance))

    def summary(self) -> dict[str, float]:
        """Return the counts and the p-values. It takes two breaches to test for clusters."""
        n, breaches = int(self.judged.sum()), int(self.breached.sum())
        return {
            "n": n,
            "breaches": breaches,
            "expected": self.expected,
            "kupiec_pvalue": self.count_pvalue if n else np.nan,
            "in_a_row": int(self.pairs[1, 1]),
            "expected_in_a_row": float(self.pairs_if_independent[1, 1]),
            "christoffersen_pvalue": self.independence_pvalue if breaches > 1 else np.nan,
        }


def backtest(
    values: Series, table: pd.DataFrame, stops: Ints, q: float, ends: tuple[float, float]
) -> Backtest:
    """``table`` has a row for each window, and ``stops`` the position just after it.

    Values that stop at one of the ``ends`` cannot show whether they went beyond a level past it.
    """
    if time_order(time_index(values.index)) is not None:
        raise ValueError(
            "The times do not run forward, so a backtest would judge values by later ones. Sort "
            "them first, as in .sort_index().rolling(500)."
        )
    last = np.searchsorted(stops, np.arange(len(values)), side="right") - 1
    usable = (last >= 0) & (table["status"] != "too_few").to_numpy()[last]
    names = table.columns.intersection(["estimate", "lower", "upper", "empirical"])
    fields = {name: as_floats(table[name])[last] for name in names}
    known = pd.DataFrame({name: np.where(usable, one, np.nan) for name, one in fields.items()})
    level = known["estimate"].to_numpy()
    beyond = (values.to_numpy() - level) * (1 if q >= 0.5 else -1)
    judged = ~np.isnan(beyond) & (level > ends[0]) & (level < ends[1])
    return Backtest(known, judged & (beyond > 0), judged, min(q, 1 - q))
