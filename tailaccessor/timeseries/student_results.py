"""statsmodels' results of an ARMA model with Student-t noise, in terms of the user's series."""

from collections.abc import Callable
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
import scipy
from statsmodels.base import model as base

from tailaccessor.backends.base import Series
from tailaccessor.core.options import check_count
from tailaccessor.numerics.arrays import Floats
from tailaccessor.timeseries.arma import Arma
from tailaccessor.timeseries.decomposition import Decomposition
from tailaccessor.timeseries.forecast import forecast_quantiles
from tailaccessor.timeseries.kalman import one_step_errors
from tailaccessor.timeseries.spacing import continued, steps_until


def _not_offered(reason: str) -> Callable[..., NoReturn]:
    """Return a method that says why it cannot do what the inherited one does."""

    def method(*args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError(reason)

    method.__doc__ = reason
    return method


class StudentArmaResults(base.GenericLikelihoodModelResults):  # type: ignore[misc]
    """The results. As in statsmodels' ARIMA, even the first values have residuals."""

    @property
    def _fit(self) -> Arma:
        return Arma.from_params(self.params, self.model.order[0])

    @property
    def _parts(self) -> Decomposition:
        parts: Decomposition = self.model.parts
        return parts

    def _errors(self) -> Floats:
        return one_step_errors(self._fit, self._parts.adjusted, self._parts.diff)

    @property
    def resid(self) -> Series:
        """Each value less its one-step forecast."""
        return self._parts.on_rows(self._errors())

    @property
    def fittedvalues(self) -> Series:
        """Each value's one-step forecast from those before it."""
        return self._parts.on_rows(self._parts.values - self._errors())

    def forecast(self, steps: int = 1) -> Series:
        """Return the medians of the next values, as ``ArmaOrder.forecast`` does."""
        parts, steps = self._parts, check_count("steps", steps, 1)
        medians = forecast_quantiles(self._fit, parts, self.model.skip, steps, [0.5])[:, 0]
        return pd.Series(medians, continued(parts.index, steps), name=parts.series.name)

    def predict(self, start: Any = None, end: Any = None) -> Series:
        """Return ``fittedvalues``, and past the end of the series ``forecast``.

        ``start`` and ``end`` are times or numbers of steps from 0, and both are included. By
        default they are the ends of the series.
        """
        parts = self._parts
        first, last = (
            usual if given is None else steps_until(parts.index, given)
            for given, usual in ((start, 0), (end, len(parts.index) - 1))
        )
        if end is None:
            last = max(first, last)
        if last < first:
            raise ValueError(f"end={end!r} lies before start={start!r}. Swap them.")
        fitted = np.r_[parts.values - self._errors(), np.full(parts.missing_at_end, np.nan)]
        found = parts.on_steps(fitted)
        if last >= len(found):
            found = pd.concat([found, self.forecast(last + 1 - len(found))])
        return found.iloc[first : last + 1]

    def bootstrap(
        self, nrep: int = 100, rng: Any = None, **_: Any
    ) -> tuple[Floats, Floats, Floats]:
        """Return the mean, the standard deviation and all of ``nrep`` bootstrap estimates.

        Drawing rows, as statsmodels does, would destroy their order. So the residuals are drawn,
        and the model makes a series of them with the same gaps. The seasons count as known.
        """
        fit, model, rng = self._fit, self.model, np.random.default_rng(rng)
        noise, gaps = fit.scale * model.errors(self.params), 0 * self._parts.adjusted
        estimates = []
        for _run in range(check_count("nrep", nrep, 2)):
            values = scipy.signal.lfilter(*fit.polynomials[::-1], rng.choice(noise, len(gaps)))
            values += fit.level
            for _time in range(self._parts.diff):
                values = np.cumsum(values)
            again = Decomposition.of(pd.Series(values + gaps), self._parts.diff)
            estimates.append(model.of(again, model.order, model.skip).maximum(fit).params)
        return np.mean(estimates, axis=0), np.std(estimates, axis=0), np.array(estimates)

    get_prediction = _not_offered(
        "get_prediction() gives normal intervals, which do not hold under heavy tails. Use "
        "forecast(steps, ci=0.95) on the result of arma_order, or its .model.get_prediction() for "
        "the normal ones."
    )
    remove_data = _not_offered(
        "The data cannot be removed, since residuals and forecasts are computed from them. To keep "
        "the coefficients alone, store .params."
    )
    t_test_pairwise = _not_offered(
        "t_test_pairwise() compares the levels of a factor, and an ARMA model has none. To compare "
        "two coefficients, use t_test('ar.L1 = ar.L2')."
    )
    get_nlfun = _not_offered(
        "statsmodels has no get_nlfun() for likelihood models. For the error of a function of the "
        "coefficients, apply it to the estimates from bootstrap()."
    )


class Labelled(base.LikelihoodResultsWrapper):  # type: ignore[misc]
    """statsmodels would label the residuals as only the values that count in the likelihood."""

    _wrap_attrs: ClassVar = {
        name: how
        for name, how in base.LikelihoodResultsWrapper._wrap_attrs.items()
        if how != "rows"
    }
