"""The effect of each key on the mean."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from tailaccessor.accessor.base import (
    AccessorBase,
    Amount,
    Column,
    Dependence,
    Detailed,
    Dim,
    Plain,
    Tails,
    options_of,
    public,
)
from tailaccessor.backends.base import Backend, Outcome
from tailaccessor.backends.pandas.effects import effects_table
from tailaccessor.core.options import check_share
from tailaccessor.engine.requests.request import Request


class EffectMethods(AccessorBase[Plain, Detailed]):
    """``effects``."""

    @public
    def effects(
        self,
        dim: Dim = None,
        *,
        ci: float = 0.95,
        baseline: Mapping[Any, Hashable] | None = None,
        tail: Tails = "auto",
        dependence: Dependence = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        skipna: bool = True,
        numeric_only: bool = False,
        progress: bool = True,
    ) -> Any:
        """Estimate the factor by which each level of each key multiplies the mean.

        The other keys are held equal, so keys that go together, such as age and town, do not lend
        each other their effects. Actuaries call these factors relativities. They come from the
        model of ``mean(smooth="all")``, and are effects on the true mean: a level with a heavier
        tail has a larger one. A level with few values is drawn towards the others.

        Read more in :doc:`/guides/several_keys`. The equations are in :doc:`/methods/several_keys`.

        Parameters
        ----------
        ci : float, default 0.95
            The confidence level.
        baseline : dict, optional
            For any of the keys, the level whose factor is 1, as in ``{"area": "country"}``.
            Default: the most frequent level, by weight if there are weights.
        {options}

        Returns
        -------
        DataFrame
            It is indexed by ``key`` and ``level``, for xarray data too. It has the factor as
            ``estimate``, ``lower`` and ``upper``, the level's number of values ``n``, and its
            ``status``. That is "too_few" if fewer than 10 of the values are other than 0.

        Raises
        ------
        ValueError
            If the values have both signs, since a factor means nothing for a mean that can be 0. If
            two keys split the data in the same way.

        See Also
        --------
        mean : With ``smooth="all"``, the mean of each combination of the keys.
        plot.effects : Draw the effects.
        compare : The difference between groups in an experiment.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> claims = pd.DataFrame({"area": rng.choice(["country", "town"], 20_000)})
        >>> claims["car"] = rng.choice(["large", "medium", "small"], 20_000)
        >>> claims["eur"] = rng.pareto(2, 20_000) * np.where(claims["area"] == "town", 1500, 1000)
        >>> cells = claims.groupby(["area", "car"])["eur"]
        >>> table = cells.heavytail.effects(baseline={"area": "country"})
        >>> table.loc["area", ["estimate", "lower", "upper"]].round(1)
                 estimate  lower  upper
        level
        country       1.0    1.0    1.0
        town          1.5    1.4    1.6
        """
        return effects_of(self, dim, options_of(locals()))


def effects_of(
    accessor: AccessorBase[Any, Any], dim: Dim, given: dict[str, Any], for_plot: bool = False
) -> Any:
    """Run ``effects`` with the user's options."""
    options, baseline = options_of(given, "baseline"), given["baseline"]
    check_share(0.95)("ci", given["ci"])
    if not isinstance(baseline, Mapping | None):
        raise TypeError(
            "baseline must map keys to levels, as in baseline={'area': 'country'}, not "
            f"{baseline!r}."
        )

    def run(backend: Backend, request: Request) -> Outcome:
        request = replace(request, borrowed_by="effects()").for_a_part
        chosen = dict(baseline or {})
        summary = partial(effects_table, request=request, baseline=chosen, for_plot=for_plot)
        return backend.summarise(request, summary)

    return accessor._reduce("mean", {**options, "dim": dim, "smooth": "all"}, run=run)
