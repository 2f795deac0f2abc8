"""Comparisons of groups, and the size of an experiment."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal, cast

from tailaccessor.accessor.base import (
    AccessorBase,
    Amount,
    Column,
    Dependence,
    Detailed,
    Dim,
    Interval,
    Levels,
    Plain,
    Seed,
    Shape,
    Tails,
    Threshold,
    options_of,
    public,
    with_one_q,
)
from tailaccessor.accessor.extremes import QuantileMethod
from tailaccessor.accessor.means import MeanMethod
from tailaccessor.backends import backend_of
from tailaccessor.backends.base import Backend, Outcome
from tailaccessor.core.options import check_options, check_share
from tailaccessor.engine.across_groups.comparer import Comparer
from tailaccessor.engine.learned_tail import LearnedTail
from tailaccessor.engine.requests.request import Request

Alternative = Literal["two-sided", "greater", "less"]


class ExperimentMethods(AccessorBase[Plain, Detailed]):
    """A/B tests."""

    @public
    def compare(
        self,
        dim: Dim = None,
        *,
        q: float | None = None,
        baseline: Hashable = None,
        level: Hashable = None,
        alternative: Alternative | None = None,
        method: MeanMethod | QuantileMethod = "penalized",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
        ci: float = 0.95,
        interval: Interval = "profile",
        borrow: bool = False,
        empirical: bool = False,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        covariate: Column = None,
        form: Literal["exact", "lpy"] | None = None,
        rng: Seed = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Compare the mean, or a quantile, of each group with that of a baseline group.

        The groups are taken to be independent. By default each has a tail of its own, and the
        confidence interval is infinite if that of either mean is. For an experiment, use
        ``borrow=True``.

        Read more in :doc:`/guides/experiments` and :doc:`/guides/percentiles`. The equations are in
        :doc:`/methods/comparisons`.

        Parameters
        ----------
        q : float, optional
            Compare this quantile, such as 0.99, in place of the mean. The field ``quantile`` then
            takes the place of ``mean``.
        baseline : label, optional
            The group that the others are compared with. Default: the first.
        level : label, optional
            If the data are grouped by several keys, the one that holds the arms. Each arm is then
            compared with the baseline that has the same other keys.
        alternative : {"two-sided", "greater", "less"}, optional
            Adds ``pvalue``, for the hypothesis that a group's mean differs from the baseline's, is
            greater or is less. As in SciPy, a one-sided alternative has one finite bound.
        borrow : bool, default False
            Assume that each group and its baseline have the same tail, but for its scale. The
            interval is then finite, ``pvalue`` is added, and on heavy tails the test has more power
            than Welch's. If the data contradict the assumption, the status is "poor_fit". The check
            can miss a treatment that moves only the very largest values, whose effect is then
            understated. With ``q``, the bulk of the values helps to show a change of all values by
            one factor. The interval then lies within the default one, so no change is hidden.
        method : str, default "penalized"
            As for :meth:`mean`, or with ``q`` as for :meth:`quantile`, whose default then applies.
            With "sample", ``covariate`` gives plain CUPED.
        ci : float, default 0.95
            The level of each interval; there is no correction for their number.
        {options}

        Returns
        -------
        DataFrame or Dataset
            For each other group: the difference from the baseline as ``estimate``, ``lower`` and
            ``upper``; ``ratio``, ``ratio_lower`` and ``ratio_upper``, which are NaN unless both
            means are positive; the group's ``mean`` and the ``baseline``'s; the group's ``n``;
            the more serious ``status`` of the two; and with ``borrow`` or ``alternative``,
            ``pvalue``. With ``covariate``, both means are those at its common average.

        Raises
        ------
        ValueError
            If a cluster lies in two arms.

        Warns
        -----
        HeavyTailWarning
            If the arms do not share a tail, if a value lies far beyond all others, or if the
            covariate differs between the arms far beyond chance.

        See Also
        --------
        sample_size : How many units an experiment needs.
        plot.compare : Draw the differences.
        scipy.stats.ttest_ind : Welch's test, with ``equal_var=False``.

        Examples
        --------
        >>> test = pd.DataFrame({"arm": np.tile(["A", "B"], 20_000)})
        >>> lift = np.where(test["arm"] == "B", 1.2, 1.0)
        >>> test["revenue"] = lift * np.random.default_rng(0).pareto(2.5, 40_000)
        >>> result = test.groupby("arm")["revenue"].heavytail.compare(baseline="A", borrow=True)
        >>> result[["ratio", "ratio_lower", "ratio_upper"]].round(2)
             ratio  ratio_lower  ratio_upper
        arm
        B     1.21         1.17         1.26
        >>> result = test.groupby("arm")["revenue"].heavytail.compare(q=0.99)
        >>> result[["quantile", "baseline", "ratio_lower", "ratio_upper"]].round(2)
             quantile  baseline  ratio_lower  ratio_upper
        arm
        B        6.31      5.21         1.11         1.31
        """
        return compared(self, dim, options_of(locals()))

    @public
    def sample_size(
        self,
        lift: Levels,
        power: float = 0.8,
        alpha: float = 0.05,
        *,
        ratio: float = 1.0,
        dim: Dim = None,
        tail: Tails = "auto",
        dependence: Dependence = None,
        cap: Amount | None = None,
        cluster: Column = None,
        covariate: Column = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Plain:
        """Estimate how many units each arm needs for ``compare(borrow=True)``.

        The data are a past sample of the same kind. The treatment is taken to multiply every
        value by 1 + ``lift``. The answer is rough if the past sample is much smaller than it.

        Read more in :doc:`/guides/experiments`. The equations are in :doc:`/methods/comparisons`.

        Parameters
        ----------
        lift : float or list of float
            The relative change to be found, such as 0.05 for 5%.
        power : float, default 0.8
            The chance of finding it.
        alpha : float, default 0.05
            The chance of a false alarm, in a two-sided test.
        ratio : float, default 1
            The size of the treated arm over that of the baseline, as in statsmodels. The result is
            the baseline's size, and the treated arm needs ``ratio`` times as many.
        {options}

        Returns
        -------
        int, Series, DataFrame, DataArray or Dataset
            The number of rows, or with ``cluster`` of clusters. It is laid out as by ``.mean()``,
            or for a list of lifts as by ``.quantile()``. Fewer than 30 values give NaN.

        See Also
        --------
        compare : The difference between the means of groups.

        Examples
        --------
        >>> revenue = pd.Series(np.random.default_rng(0).pareto(2, 50_000))
        >>> revenue.heavytail.sample_size(0.05)
        40941
        """
        if lift is None:
            raise TypeError("sample_size() needs a lift, such as 0.05 for 5%.")
        if check_share(0.8)("power", power) <= check_share(0.05)("alpha", alpha):
            raise ValueError("power must be above alpha, which a test has with no data at all.")
        size = self._reduce("sample_size", locals())
        return cast(Plain, int(size) if isinstance(size, float) and math.isfinite(size) else size)


def compared(
    accessor: ExperimentMethods[Any, Any],
    dim: Dim,
    given: dict[str, Any],
    plain_ratio: bool = False,
) -> Any:
    """Run ``compare`` with these arguments. Its plot also needs the ratio of the plain figures."""
    pairing = {name: given[name] for name in ("baseline", "level", "alternative")}
    options = options_of(with_one_q("compare", given), *pairing)
    if options["ci"] is None:
        raise TypeError("compare() always gives an interval: pass a number, as in ci=0.95.")
    if isinstance(options["borrow"], LearnedTail):
        raise ValueError(
            "compare() cannot honour a learned tail, because its test rests on the two arms "
            "sharing the tail of their own values. Use borrow=True."
        )

    def run(backend: Backend, request: Request) -> Outcome:
        comparer = Comparer(request, **pairing, plain_ratio=plain_ratio)
        return backend.compare(replace(request, only=comparer.reads), comparer)

    name = "quantile" if "q" in options else "mean"
    if "q" in options and options["method"] in ("penalized", "gpd"):  # both name the default
        del options["method"]
    name = "compare" if check_options({"borrow": options["borrow"]}).borrow else name
    return accessor._reduce(name, options, backend_of(accessor._obj, dim), run)
