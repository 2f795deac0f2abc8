"""What ``distribution()`` returns."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from tailaccessor.backends.values import is_readable, read_column, to_durations
from tailaccessor.core.options import MIN_EXCESSES, MIN_VALUES, Options, check_choice, check_options
from tailaccessor.core.status import warn_user
from tailaccessor.estimators.quantities.distribution import Observed, Piece, Spliced
from tailaccessor.estimators.thresholds import placed_level
from tailaccessor.numerics.arrays import Floats

_FORMAT = 1  # of the pickled state, which holds only Python's, NumPy's and pandas' own types
_SIGNS = {"upper": 1, "lower": -1}
_OF_THE_VALUES = ("counts", "weights", "censored", "cap", "skipna")
_COLUMNS = ["xi", "scale", "threshold", "n_tail", "share", "status"]


class Units(NamedTuple):
    """What the values are measured in."""

    durations: bool = False
    of_pint: Any = None


class TailDistribution:
    """A sample's own values in the body, and a fitted tail beyond them.

    ``distribution()`` makes it. Its methods work like those of a frozen distribution in
    :mod:`scipy.stats`, on numbers or arrays. It has no density, because its body consists of single
    values. The error of the fit plays no part in it: for a confidence interval, use ``quantile``,
    ``exceedance_probability`` or ``layer``.

    Read more in :doc:`/start/tasks`.

    Attributes
    ----------
    tails : DataFrame
        A row for each tail that was tried. It has the shape ``xi``, the ``scale``, the
        ``threshold``, the number and the ``share`` of the values that the model replaces, and the
        ``status``. That is "poor_fit" also if the data refute one of the tail's quantiles.

    See Also
    --------
    Series.heavytail.distribution : Make one.

    Examples
    --------
    >>> claims = pd.Series(1 + np.random.default_rng(1).pareto(2, 5000))
    >>> model = claims.heavytail.distribution()
    >>> model.tails.round(2)
             xi  scale  threshold  n_tail  share status
    tail
    upper  0.51   2.13       4.03     293   0.06     ok
    >>> print(model.sf(30).round(4))  # truth: 0.0011
    0.0012
    """

    def __init__(self, spliced: Spliced, tails: pd.DataFrame, units: Units) -> None:
        self._spliced, self.tails, self._units = spliced, tails, units

    def cdf(self, x: Any) -> Any:
        """Return the probability of a value of at most ``x``."""
        return self._shares(x)[0][()]

    def sf(self, x: Any) -> Any:
        """Return the probability of a value above ``x``, as ``exceedance_probability`` gives it."""
        return self._shares(x)[1][()]

    def ppf(self, q: Any) -> Any:
        """Return the level with a share ``q`` below it, as ``quantile`` gives it.

        Like pandas' quantile, it may lie between two values. For counts and coarsely rounded data
        it is a value that can occur, so that it inverts ``cdf`` as in SciPy.
        """
        below = _probabilities(q)
        return self._level(below, 1 - below)

    def isf(self, q: Any) -> Any:
        """Return the level with a share ``q`` above it. It keeps the digits of a tiny ``q``."""
        above = _probabilities(q)
        return self._level(1 - above, above)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw random values. Those of the tail can be larger than any in the data.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. Default: one value.
        random_state : int, numpy.random.Generator or RandomState, optional
            Seeds the draws. As in SciPy, they differ from call to call without it.
        """
        shape = () if size is None else size
        uniform = np.asarray(scipy.stats.uniform.rvs(size=shape, random_state=random_state))
        with np.errstate(all="ignore"):
            return self._in_units(self._spliced.draw(uniform))

    def mean(self) -> Any:
        """Return the mean, which is infinite for a shape of 1 or more.

        For values that are never negative it is ``layer(0)``. It differs from the accessor's
        ``mean()``, which draws a shape near 1 towards lighter tails.
        """
        if (self.tails["status"] == "infinite").any():
            warn_user(
                "The tail is so heavy that the mean may be infinite. Estimate the mean of the "
                "values up to a limit instead, as in .heavytail.mean(cap=1e6, ci=0.95)."
            )
        return self._in_units(self._moments()[0])

    def std(self) -> Any:
        """Return the standard deviation, which is infinite for a shape of 1/2 or more."""
        return self._in_units(self._moments()[1] ** 0.5)

    def var(self) -> Any:
        """Return the square of ``std``."""
        if self._units.durations:
            raise TypeError("Durations have no square. Use std(), or convert them to seconds.")
        return self.std() ** 2

    def median(self) -> Any:
        """Return the level with half of the values below it."""
        return self.ppf(0.5)

    def interval(self, confidence: Any) -> tuple[Any, Any]:
        """Return the range that holds this share of the values, with equal shares on both sides."""
        outside = (1 - _probabilities(confidence)) / 2
        return self.ppf(outside), self.isf(outside)

    def support(self) -> tuple[Any, Any]:
        """Return the lowest and the highest possible value."""
        return self.interval(1)

    def _shares(self, x: Any) -> tuple[Floats, Floats]:
        if self._units.of_pint is not None and hasattr(x, "m_as"):
            x = x.m_as(self._units.of_pint)
        given = pd.Series(np.ravel(x)).infer_objects()
        if len(given) and (
            not is_readable(given) or (given.dtype.kind == "m") != self._units.durations
        ):
            wanted = "a Timedelta" if self._units.durations else "a number"
            raise TypeError(f"x must be {wanted}, like the values, and not {given.iloc[0]!r}.")
        levels = read_column(given).values
        with np.errstate(all="ignore"):
            return self._spliced.shares(levels.astype(np.float64).reshape(np.shape(x)))

    def _level(self, below: Floats, above: Floats) -> Any:
        with np.errstate(all="ignore"):
            return self._in_units(self._spliced.quantile(below, above))

    def _moments(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return self._spliced.moments

    def _in_units(self, amounts: Floats | float) -> Any:
        amounts = np.asarray(amounts)
        if self._units.durations:
            spans = to_durations(amounts.reshape(-1)).reshape(amounts.shape)
            return spans if spans.ndim else pd.Timedelta(spans.flat[0])
        plain = amounts if amounts.ndim else float(amounts)
        return plain if self._units.of_pint is None else plain * self._units.of_pint

    def __repr__(self) -> str:
        data = self._spliced.data
        heading = f"TailDistribution of {data.copies.sum():,} values"
        if not len(self.tails):
            return f"{heading}, with no fitted tail"
        # With a shape near 1 the two means part, and all totals with them.
        means = (self._in_units(mean) for mean in (self._moments()[0], data.masses @ data.values))
        shown = (str(mean) if self._units.durations else f"{mean:.4g}" for mean in means)
        tails = self.tails.to_string(float_format="{:.4g}".format)
        return "{}, with a mean of {} beside their own of {}\n{}".format(heading, *shown, tails)

    def __getstate__(self) -> dict[str, Any]:
        parts = {side: getattr(self._spliced, side)._asdict() for side in _SIGNS}
        parts["data"] = asdict(self._spliced.data)
        return parts | {"tails": self.tails, "units": tuple(self._units), "format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError("A later version stored this distribution. Upgrade tailaccessor.")
        pieces = (Piece(**state[side]) for side in _SIGNS)
        self._spliced = Spliced(Observed(**state["data"]), *pieces)
        self.tails, self._units = state["tails"], Units(*state["units"])


def _probabilities(q: Any) -> Floats:
    shares: Floats = np.asarray(q, np.float64)
    outside = (shares < 0) | (shares > 1)
    if outside.any():
        warn_user("A probability lies between 0 and 1, such as 0.995, and any other gives NaN.")
    return np.where(outside, np.nan, shares)


def fit_distribution(
    fields_of: Callable[[str, dict[str, Any]], Mapping[str, Any]],
    given: Mapping[str, Any],
    units: Units,
) -> TailDistribution:
    """``fields_of`` runs an entry of the catalog with some options."""
    tail = check_choice("tail", given["tail"], ("auto", "both", *_SIGNS))
    if given["borrow"] is True:
        raise ValueError(
            "distribution() reads one sample, which has no other groups to borrow from. Pass a "
            "tail from learn_tail() as borrow=, or leave it out."
        )
    read = fields_of("observations", {name: given[name] for name in _OF_THE_VALUES})
    data = read["observed"]
    if not isinstance(data, Observed):
        raise ValueError(_why_none(read))

    rows, pieces = {}, dict.fromkeys(_SIGNS, Piece())
    for side, options in _sides(tail, data, given).items():
        fields = fields_of("distribution", options)
        piece = fields["piece"] if isinstance(fields["piece"], Piece) else Piece()
        if side == "lower" and (why := _spoils_the_lower_tail(data, pieces["upper"], piece)):
            if tail == "both":
                raise ValueError(f"The lower tail cannot be modelled, because {why}.")
            continue
        pieces[side], scale = piece, np.array([piece.scale if piece.share else np.nan])
        shown = to_durations(scale)[0] if units.durations else scale[0]
        rows[side] = {
            **fields,
            "scale": shown,
            "share": piece.share,
            "status": str(fields["status"]),
        }
    if data.censored[0] and not pieces["upper"].share:
        raise ValueError(_why_none(read))
    tails = pd.DataFrame(list(rows.values()), pd.Index(rows, name="tail"), _COLUMNS)
    if (tails["status"] == "too_few").all():
        warn_user(
            f"There are too few values for a model, which needs {MIN_VALUES}. This is the sample's "
            "own distribution, so nothing beyond its largest value can occur. Use more data."
        )
    return TailDistribution(Spliced(data, **pieces), tails, units)


def _sides(tail: str, data: Observed, given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the tails to fit, each with the options that concern it."""
    if tail in _SIGNS:
        return {tail: dict(given)}
    sides = {
        "upper": {**given, "tail": "upper", "floor": None},
        "lower": {**given, "tail": "lower", "cap": None, "censored": None},
    }
    threshold: Any = given["threshold"]
    placed = check_options({"threshold": threshold, "tail": "both"})
    if placed.rule.placed:
        pair = threshold if isinstance(threshold, tuple) else (-abs(threshold), abs(threshold))
        sides["lower"]["threshold"], sides["upper"]["threshold"] = pair
    if tail == "both":
        return sides
    negative = data.values[-1] < 0
    wanted = {
        "upper": data.values[0] > 0 or not negative or data.censored.any(),
        "lower": negative or given["floor"] is not None or isinstance(threshold, tuple),
    }
    sides = {side: options for side, options in sides.items() if wanted[side]}
    # A few refunds among the claims must not make the claims' threshold an error.
    return {
        side: one for side, one in sides.items() if _has_room(data, placed, _SIGNS[side])
    } or sides


def _has_room(data: Observed, options: Options, sign: int) -> bool:
    level = placed_level(options, sign)
    return level is None or int(data.copies[sign * data.values > level].sum()) >= MIN_EXCESSES


def _spoils_the_lower_tail(data: Observed, upper: Piece, lower: Piece) -> str | None:
    if upper.share and lower.share and -lower.threshold > upper.threshold:
        return "it would overlap the upper one. Choose a smaller k, or one tail"
    if data.censored[-data.values > lower.threshold].any():
        return "it holds censored values, which may really be larger. Pass tail='upper'"
    return None


def _why_none(fields: Mapping[str, Any]) -> str:
    if fields["status"] == "empty":
        return "There are no values, so there is no distribution."
    if fields["status"] == "not_finite":
        return (
            "An inf, or a NaN with skipna=False, is among the values. Leave those out with "
            ".where(np.isfinite), or give a cap at which the values stop."
        )
    return (
        "The largest value is censored, and too few others are exact to fit a tail, so nothing "
        f"says how large the values get. A fit needs {MIN_VALUES} values, and {MIN_EXCESSES} "
        "different ones in the tail that are not censored."
    )
