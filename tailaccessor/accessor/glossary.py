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
        The share of values below the quantile, such as 0.999, or 0.001 in the lower tail.""",
    "threshold": """number or {"auto", "ks", "reiss_thomas", "stability"}, optional
        Where the tail begins, or the rule that finds that place. The values strictly beyond it are
        called exceedances. For a mean with two tails, a number u stands for the pair (-u, u).
        Default: "auto".""",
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
    "interval": """str, default "profile"
        How the confidence interval is computed. "profile" follows the likelihood, so it is longer
        on the heavy side. "posterior" is always finite, but for a mean or a shortfall it assumes
        that the mean exists; the power-law methods do not offer it. "wald" is symmetric, and
        "paper" is the formula of the method's authors; both miss more often under heavy tails.
        Means also offer "bootstrap" (m out of n), "subsample", and "refit", which bootstraps the
        modelled mean.""",
    "borrow": """bool or LearnedTail, default False
        Let the groups, time bins, columns or cells learn the shape of their tails from each other.
        A group then needs only 10 values for a finite interval, and the means add up to the sum of
        the data. Each result depends on all groups, later time bins included, and windows must not
        overlap. With a tail from ``learn_tail()``, a result depends on its own values and that
        tail alone, so one Series and moving windows can borrow too.""",
    "smooth": """bool, default False
        As ``borrow``, and each group also learns its level from the others. If the labels are
        times or numbers, near groups count for more. This gives the smallest errors. The intervals
        are right on average over the groups, and the results must not be fed to a later test.""",
    "dependence": """int or "auto", optional
        The number of steps over which the values are correlated, up to a quarter of their number.
        It widens the confidence interval. Default: "auto" if a time index or a time dimension
        orders the data, else 0.""",
    "xi": """float or "pooled", optional
        A known shape (one over the tail index), or one shape fitted to all groups, windows or
        columns together. "pooled" adds ``shape_pvalue``, which tests that they share it.""",
    "cap": """number, optional
        A level at which the values stop, such as a timeout. A mean or a sum is then that of the
        capped values. Every other result is about the values as they would be without the cap.""",
    "floor": """number, optional
        Like ``cap``, but for the lower tail.""",
    "counts": """label, Series, DataArray or array, optional
        How often each value occurred. You get the result of repeating each row. The default
        methods need no memory for the copies. The values are taken as independent. For a
        histogram, give its buckets as values of pandas' Interval type.""",
    "weights": """label, Series, DataArray or array, optional
        Sampling weights: each row stands for that many units. The confidence interval allows for
        unequal weights, and ``n`` counts the rows whose weight is above 0.""",
    "cluster": """label, Series, DataArray or array, optional
        Rows with the same label belong to one unit, such as a user or a household, and may be alike
        in any way. The result is still about the rows, but its confidence interval allows for that.
        It is wider if there are few clusters. ``n`` still counts the rows.""",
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
        For the methods "cml" and "bias_reduced": use the fitted distribution itself (the default),
        or the wider search and the expansion of Li, Peng and Yang (2010), which can diverge.""",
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
