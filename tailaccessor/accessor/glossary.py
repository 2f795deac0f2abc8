"""What each option means, written once and put into every docstring that has it."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_GLOSSARY = {
    "dim": """label or list of labels, optional
        The columns of a DataFrame to use, or the dimensions that xarray reduces. Default: all.""",
    "q": """float or list of float
        P(X <= quantile), strictly between 0 and 1. In the lower tail it is near 0.""",
    "threshold": """number or {"auto", "ks", "reiss_thomas", "stability"}, optional
        Where the tail begins, or the rule that finds it. Exceedances lie strictly beyond it.
        For a mean with two tails, u stands for the pair (-u, u). Default: "auto".""",
    "k": """int, optional
        Put the threshold at the (k+1)-th largest value instead.""",
    "tail_fraction": """float, optional
        Put this share of the values beyond the threshold instead.""",
    "tail": """{"upper", "lower"}, default "upper"
        The tail to model. Thresholds and results keep the data's sign.""",
    "tails": """{"auto", "upper", "lower", "both"}, default "auto"
        The tails to model. "auto" is the upper if no value is negative, the lower if none is
        positive, and otherwise both.""",
    "ci": """float, optional
        The level of the limits, such as 0.95. With it, the result has fields.""",
    "interval": """str, default "profile"
        "profile" is each method's skewed interval. "wald" is symmetric and "paper" is as the
        method's source prints it; both hold less often under heavy tails. Means also offer
        "bootstrap" (m out of n), "subsample", and "refit", which bootstraps the modelled mean.
        "posterior" is for means and for what follows from a GPD. It is always finite, and for a
        mean or a shortfall assumes that one exists.""",
    "borrow": """bool, default False
        Let the groups, time bins, columns or cells lend each other the shape of their tails.
        Limits are then finite from 10 values on, and means add up to the data's sum. Each result
        depends on all groups, later time bins included. Windows must not overlap.""",
    "dependence": """int or "auto", optional
        The lag up to which values depend on each other, which widens the limits; n/4 at most.
        Default: "auto" if a time index or a time dimension orders the data, else 0.""",
    "xi": """float or "pooled", optional
        A known shape (one over the tail index), or one shape fitted to all groups, windows or
        columns together. "pooled" adds ``shape_pvalue``, which tests that they share it.""",
    "cap": """number, optional
        A limit such as a timeout. Values from it up are censored there. A mean or a sum is then
        that of the limited values; all else is about the values as they would be without it.""",
    "floor": """number, optional
        The mirror of ``cap``, for the lower tail.""",
    "counts": """label, Series, DataArray or array, optional
        How often each value occurred. The result is that of the repeated rows, taken as
        independent, but they are never laid out.""",
    "weights": """label, Series, DataArray or array, optional
        Sampling weights: each row stands for that many units. The limits allow for their being
        unequal, and ``n`` counts the rows whose weight is above 0.""",
    "censored": """label, Series, DataArray or array, optional
        True where the real value is at least the one recorded, as for a claim at its policy's
        limit. The result is about the real values.""",
    "on": """label, Series, DataArray or array, optional
        The variable along which a trend runs. Default: the times of the values, in years.""",
    "at": """date, number or list of these, optional
        Give the level at this date or year, or at this value of ``on``, under the model of
        :meth:`trend`.""",
    "form": """{"exact", "lpy"}, optional
        For the censored fit: use the fitted law itself (the default), or the wider search and
        the expansion of Li, Peng and Yang (2010), which can diverge.""",
    "block": """int, optional
        A block length. For Novak's variance the default is 8 times the lag, for "block_means" 5,
        for "scen" and "srcen" n^(1/3), and for "cen" and "rcen" n^(1/2).""",
    "thin": """int, optional
        Estimate the shape from every ``thin``-th value only, and take those as independent.""",
    "run": """int or time span, optional
        This many values in a row that are not exceedances end a cluster. With a span such as "3D",
        a cluster ends when the next exceedance comes later than that.""",
    "power": """float, optional
        The variance of y grows like ``abs(x)**power``. It sets the weights of "least_squares"
        (default 1, the ratio estimator), and gives the other methods a weighted body. With
        ``intercept`` it sets the weights of every method, and by default is read from the data.""",
    "intercept": """bool, default False
        Fit y = intercept + slope x + noise. With ``ci``, this adds the fields ``intercept``,
        ``intercept_lower`` and ``intercept_upper``. The default limits are then the
        posterior's, which take the noise to have a mean. Under 30 rows give least squares.""",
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
        Show a progress bar once the work has lasted two seconds.""",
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
_MARK = "{options}"


def fill_in_options(method: F) -> F:
    """Replace "{options}" with the entries of the parameters that the docstring leaves out."""
    if method.__doc__ is None:  # python -OO
        return method
    text = inspect.cleandoc(method.__doc__)
    entries = []
    for name, parameter in inspect.signature(method).parameters.items():
        key = "tails" if name == "tail" and parameter.default == "auto" else name
        if key in _GLOSSARY and f"\n{name} : " not in text:
            kind, meaning = _GLOSSARY[key].split("\n", 1)
            entries.append(f"{name} : {kind}\n{textwrap.indent(textwrap.dedent(meaning), '    ')}")
    method.__doc__ = text.replace(_MARK, "\n".join(entries))
    return method
