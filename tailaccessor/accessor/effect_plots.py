"""The plot of each key's effects."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from tailaccessor.accessor.base import (
    AccessorBase,
    Amount,
    Column,
    Dependence,
    Dim,
    Tails,
    options_of,
    public,
)
from tailaccessor.accessor.effects import effects_of
from tailaccessor.accessor.plot_base import LOOK, PlotBase, limited, look_of, one_column
from tailaccessor.backends import backend_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EffectPlots(PlotBase):
    """``plot.effects``."""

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
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Any:
        """Draw the factor by which each level multiplies the mean, in a panel for each key.

        The levels of an ordered key keep their order, and more than 20 of them form a curve. Other
        levels are sorted by their factor, and of more than 100 only the extremes are drawn.

        Read more in :doc:`/guides/several_keys`.

        Parameters
        ----------
        ci : float, default 0.95
            The confidence level.
        baseline : dict, optional
            As for ``effects``.
        {options}

        Returns
        -------
        Axes, or for several keys an array of them

        See Also
        --------
        heavytail.effects : The factor by which each level multiplies the mean.
        plot.mean : Draw the means with their intervals.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> claims = pd.DataFrame({"area": rng.choice(["country", "town"], 6000)})
        >>> claims["car"] = rng.choice(["large", "medium", "small"], 6000)
        >>> claims["eur"] = rng.pareto(2, 6000) * np.where(claims["area"] == "town", 1500, 1000)
        >>> axes = claims.groupby(["area", "car"])["eur"].heavytail.plot.effects()
        """
        given = options_of(locals(), *LOOK)
        from tailaccessor.plot import effects

        result = effects_of(AccessorBase[Any, Any](self._obj), dim, given, for_plot=True)
        table = result.compute() if hasattr(result, "dask") else result
        named = limited(backend_of(self._obj, dim).label(), cap, floor)
        return effects.draw(one_column(table, "effects('eur')"), named, ci, look_of(locals()))
