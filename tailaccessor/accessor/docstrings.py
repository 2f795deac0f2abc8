"""What each option means, written once and put into every docstring that has it."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from tailaccessor.catalog import REDUCTIONS

F = TypeVar("F", bound=Callable[..., Any])

_OPTION_ENTRIES = {
    "dim": """label or list of labels, optional
        The columns of a DataFrame to use, or the dimensions that xarray reduces. Default: all.""",
    "q": """float or list of float
        The share of values below the quantile, such as 0.999, or 0.001 in the lower tail.""",
    "threshold": """number or {"auto", "ks", "reiss_thomas", "stability"}, optional
        Where the tail begins, or the rule that finds that place. The values strictly beyond it are
        called exceedances. Default: "auto".""",
    "k": """int, optional
        Model the k largest values, instead of giving a threshold.""",
    "tail_fraction": """float, optional
        Model this share of the values, instead of giving a threshold.""",
    "tail": """{"upper", "lower"}, default "upper"
        The tail to model. Thresholds and results keep the data's sign.""",
    "tails": """{"auto", "upper", "lower", "both"}, default "auto"
        The tails to model. "auto" is the upper if no value is negative, the lower if none is
        positive, and otherwise both.""",
    "ci": """float, optional
        A confidence level, such as 0.95. The result then has several named entries, its fields:
        ``estimate``, ``lower``, ``upper``, ``status`` and a few others.""",
    "borrow": """bool or LearnedTail, default False
        Let the groups, time bins, columns or cells learn the shape of their tails from each other.
        A group then needs only 10 values. Each result depends on all groups, later time bins
        included, and windows must not overlap. With a tail from ``learn_tail()``, a result depends
        on its own values and that tail alone, so one Series and moving windows can borrow too.""",
    "smooth": """bool or "all", default False
        As ``borrow``, and each group also learns its level from the others. If the labels are
        times or numbers, near groups count for more. This gives the smallest errors. The intervals
        are right on average over the groups, and the results must not be fed to a later test. True
        learns along one key. With "all", a group learns from those that share any of its keys, and
        an empty group gets an estimate if each of its levels has values elsewhere.""",
    "season": """str, Timedelta, int or a list of those, optional
        With ``smooth``, the span after which the pattern repeats, such as "1D" or ["1D", "7D"], or
        a number of bins. A time bin then also learns from those at the same time in the other
        cycles. It follows the wall clock of the index.""",
    "empirical": """bool, default False
        Add the field ``empirical``, which is what pandas would give in place of the estimate, with
        any weights, counts, cap and floor. Without ``ci``, the fields are then ``estimate``,
        ``empirical``, ``n`` and ``status``.""",
    "dependence": """int or "auto", optional
        The number of steps over which the values are correlated, up to a quarter of their number.
        They then count as fewer values. Default: "auto" if a time index or a time dimension
        orders the data, else 0.""",
    "xi": """float or "pooled", optional
        A known shape (one over the tail index), or one shape fitted to all groups, windows or
        columns together.""",
    "cap": """number, optional
        A level at which the values stop, such as a timeout.""",
    "floor": """number, optional
        Like ``cap``, but for the lower tail.""",
    "counts": """label, Series, DataArray or array, optional
        How often each value occurred. You get the result of repeating each row. The values
        are taken as independent.""",
    "weights": """label, Series, DataArray or array, optional
        Sampling weights: each row stands for that many units. A row of weight 0 is left out.""",
    "cluster": """label, Series, DataArray or array, optional
        Rows with the same label belong to one unit, such as a user or a household, and may be alike
        in any way. The result is still about the rows, but its error allows for that.""",
    "covariate": """label, Series, DataArray or array, optional
        A number that was known before the experiment, such as each user's earlier revenue. What it
        predicts is taken out of the comparison, as in CUPED. Rows where it is missing are kept.""",
    "censored": """label, Series, DataArray or array, optional
        True where the real value is at least the one recorded, as for a claim at its policy's
        limit. The result is about the real values.""",
    "on": """label, Series, DataArray or array, optional
        The variable along which a trend runs. Default: the times of the values, in years.""",
    "at": """date, number or list of these, optional
        Give the level at this date or year, or at this value of ``on``, under the model of
        :meth:`trend`.""",
    "form": """{"exact", "lpy"}, optional
        For the method that fits two power laws: use the fitted distribution itself (the default),
        or the wider search and the expansion of Li, Peng and Yang (2010), which can diverge.""",
    "block": """int, optional
        The length of the blocks in Novak's variance. Default: 8 times the lag.""",
    "thin": """int, optional
        For Novak's method: estimate the shape from every ``thin``-th value only, and take those as
        independent.""",
    "run": """int or time span, optional
        This many values in a row that are not exceedances end a cluster. With a span such as "3D",
        a cluster ends when the next exceedance comes later than that.""",
    "power": """float, optional
        The variance of y grows like ``abs(x)**power``. It sets the weights of "least_squares"
        (default 1, the ratio estimator), and gives the other methods a weighted body. With
        ``intercept`` it sets the weights of every method, and by default is read from the data.""",
    "intercept": """bool, default False
        Fit y = intercept + slope x + noise. With ``ci``, this adds the fields ``intercept``,
        ``intercept_lower`` and ``intercept_upper``. The default interval is then the posterior one,
        which assumes that the noise has a mean. With fewer than 30 rows, you get least squares.""",
    "nlags": """int, optional
        The last lag. Default: 10 log10(n).""",
    "skipna": """bool, default True
        Leave out missing values. Otherwise one makes the result NaN.""",
    "numeric_only": """bool, default False
        Leave out the columns of a DataFrame that do not hold numbers.""",
    "keep_attrs": """bool, optional
        As for xarray's own ``.mean()``.""",
    "rng": """int or numpy.random.Generator, optional
        Seeds the resampling. The default is a fixed seed, so that results repeat.""",
    "progress": """bool, default True
        Show a progress bar in a terminal or a notebook, once the work has lasted two seconds.""",
    "ax": """matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure.""",
    "figsize": """(float, float), optional
        The width and height of the figure, in inches.""",
    "title": """str, optional
        A title above the plot.""",
    "color": """color, optional
        The colour of the main curve or points, and of their interval.""",
    "label": """str, optional
        Their name in the legend.""",
}
_MEANS = ("mean", "pot_mean", "sum", "describe", "compare", "alerts", "sample_size")
_LEVELS = ("quantile", "return_level", "return_period", "exceedance_probability")
_LEVELS_AND_BEYOND = (*_LEVELS, "expected_shortfall", "layer")
# Sentences that hold for some methods only. A plot has those of the estimate with its name.
_FURTHER = [
    (
        "threshold",
        ("mean", "pot_mean", "sum", "describe", "compare", "slope", "total", "distribution"),
        "With two tails, a number u stands for the pair (-u, u).",
    ),
    (
        "borrow",
        ("mean", "sum", "describe"),
        "The intervals are finite. With True, the groups add up to the sum of the data.",
    ),
    (
        "borrow",
        _LEVELS_AND_BEYOND,
        "If the groups are few or differ, the intervals can get longer.",
    ),
    ("borrow", ("layer",), "The prices of the groups do not add up to that of the whole."),
    ("cap", _MEANS, "The result is then about the capped values."),
    (
        "cap",
        ("compare", "alerts"),
        "With ``q``, it is about the values as they would be without it.",
    ),
    ("tails", ("compare", "alerts"), "With ``q``, it is the one in which that quantile lies."),
    ("counts", ("compare",), "With ``q``, the values may be a histogram's buckets, as Intervals."),
    (
        "cap",
        (*_LEVELS_AND_BEYOND, "fit", "tail_index", "distribution"),
        "The result is about the values as they would be without it.",
    ),
    (
        "counts",
        (*_LEVELS_AND_BEYOND, "mean", "sum", "describe", "fit", "alerts", "distribution"),
        "For a histogram, give its buckets as values of pandas' Interval type.",
    ),
    (
        "xi",
        (*_LEVELS_AND_BEYOND, "mean", "pot_mean", "sum", "fit", "tail_index"),
        'Among the fields, "pooled" adds ``shape_pvalue``, which tests that they share it.',
    ),
]
_INTERVALS = {
    "profile": "is the most reliable, and is longer on the heavy side.",
    "posterior": "takes a mean to exist, and so has finite bounds where the default may not.",
    "wald": "is symmetric, and misses more often under heavy tails.",
    "paper": "is the formula that the method's authors give.",
    "bootstrap": "resamples m of the n values.",
    "subsample": "draws them without replacement.",
    "refit": "bootstraps the modelled estimate.",
}
_ESTIMATED_AS = {"pot_mean": "mean", "compare": "mean"}
_MARK = "{options}"


def fill_in_options(method: F) -> F:
    """Replace "{options}" with the entries of the parameters that the docstring leaves out."""
    if method.__doc__ is None:  # python -OO
        return method
    text, entries = inspect.cleandoc(method.__doc__), []
    described = ", ".join(re.findall(r"^([\w, ]+) : ", text, re.M)).split(", ")
    for name, parameter in inspect.signature(method).parameters.items():
        key = "tails" if name == "tail" and parameter.default == "auto" else name
        entry = _offered(method.__name__) if key == "interval" else _OPTION_ENTRIES.get(key)
        if entry is not None and name not in described:
            kind, meaning = entry.split("\n", 1)
            further = (one[2] for one in _FURTHER if one[0] == key and method.__name__ in one[1])
            lines = "\n".join([textwrap.dedent(meaning), *further])
            entries.append(f"{name} : {kind}\n{textwrap.indent(lines, '    ')}")
    method.__doc__ = text.replace(_MARK, "\n".join(entries))
    return method


def _offered(name: str) -> str | None:
    """Return the entry for ``interval``, with those that the catalog lists for this method."""
    if (reduction := REDUCTIONS.get(_ESTIMATED_AS.get(name, name))) is None:
        return None
    offers = [{one.name for one in method.estimators} for method in reduction.methods.values()]
    names = [one for one in _INTERVALS if one in set.union(*offers)]
    lines = [f'"{one}" {_INTERVALS[one]}' for one in names]
    if set.union(*offers) != set.intersection(*offers):
        lines.append("Not every method offers each of them.")
    choices = ", ".join(f'"{one}"' for one in names)
    return "\n".join([f'{{{choices}}}, default "profile"', "How the interval is computed.", *lines])
