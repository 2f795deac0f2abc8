"""Hill's (1975) estimator of the shape, H = mean of log(X_i / u), and its relatives.

Each function names its source. Their formulas are in docs/methods/power_laws.md.
"""

from dataclasses import dataclass

import numpy as np

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.estimators.gpd.distribution import box_cox
from tailaccessor.estimators.powerlaw.log_excesses import LogExcesses
from tailaccessor.estimators.powerlaw.model import HillType, PowerLaw
from tailaccessor.estimators.powerlaw.second_order import MIN_COUNT, SecondOrder, second_order
from tailaccessor.numerics.arrays import Floats, Ints


def hill(excesses: LogExcesses, options: Options) -> PowerLaw:
    """Hill (1975): the mean log-excess. With ``thin``, of every r-th value (Novak 1999)."""
    if isinstance(options.xi, float):  # an accepted shape has no error
        return PowerLaw(np.full(len(excesses.count), options.xi), np.zeros(len(excesses.count)))
    if options.thin is None:
        return PowerLaw(excesses.hill, excesses.hill**2)
    kept = excesses.sample.values[:, options.thin - 1 :: options.thin]
    logs = np.fmax(np.log(kept / excesses.threshold[:, None]), 0.0)
    count = (logs > 0).sum(axis=1)
    shape = np.where(count >= MIN_EXCESSES, logs.sum(axis=1) / count, np.nan)
    return PowerLaw(shape, shape**2 * excesses.count / count)


@dataclass(frozen=True)
class CorrectedLaw(PowerLaw):
    """A power law with its second-order term; ``correction`` is that term at the threshold."""

    correction: Floats
    rho: Floats

    def log_growth(self, log_period: Floats) -> Floats:
        # Exponentiated, the term agrees to first order and cannot turn a quantile negative.
        return self.shape * (log_period + self.correction * box_cox(self.rho, log_period))

    def relative_mean(self, shape: Floats) -> Floats:
        # The mean of the quantile function (1 + shape correction (s^-rho - 1)/rho) s^-shape.
        second_order = 1 + shape * self.correction / (1 - shape - self.rho)
        return np.where(shape < 1, second_order / (1 - shape), np.inf)

    def mean_pivot(self) -> tuple[Floats, Floats]:
        # For a mean, the errors of the shape and of the second-order term largely cancel.
        return self.shape, self.shape**2


def corrected_hill(excesses: LogExcesses, options: Options) -> PowerLaw:
    """Caeiro, Gomes and Pestana (2005): Hill's estimate less its estimated bias."""
    second = second_order(excesses.sample)
    k = excesses.sample.share_of_top(excesses.count) * excesses.sample.n
    correction = second.correction(k)
    shape = excesses.hill * (1 - correction / (1 - second.rho))
    # Hill's variance, plus that of beta, which matters once k is a large part of n, plus the
    # square of the correction, since rho is too rough for that to be trusted any better.
    rho, share = second.rho, k / second.n
    from_beta = share ** (1 - rho) * (2 - share**-rho) * (1 - 2 * rho) / rho**2
    widening = 1 + from_beta + excesses.size * (correction / (1 - rho)) ** 2
    return CorrectedLaw(shape, shape**2 * widening, correction, rho)


def moment(excesses: LogExcesses, options: Options) -> PowerLaw:
    """Dekkers, Einmahl and de Haan (1989), valid for shapes of either sign."""
    second_moment = (excesses.logs**2).sum(axis=1) / excesses.count
    shape = 1 + excesses.hill + 0.5 / (excesses.hill**2 / second_moment - 1)
    # k times the variance: 1 + shape^2 from 0 up, and this below (de Haan and Ferreira 2006).
    light = (1 - shape) ** 2 * (1 - 2 * shape) * (1 - shape + 6 * shape**2)
    light /= (1 - 3 * shape) * (1 - 4 * shape)
    return PowerLaw(shape, np.where(shape >= 0, 1 + shape**2, light))


def gomes_martins(excesses: LogExcesses, options: Options) -> PowerLaw:
    """Gomes and Martins (2002): scaled log-spacings, with the bias of rho = -1 removed."""
    rank = np.arange(1, excesses.logs.shape[1] + 1)
    k = excesses.count
    spacings = -rank * np.diff(excesses.logs, axis=1, append=0.0)
    contrast = (2 * rank - k[:, None] - 1) * spacings
    trend = contrast.sum(axis=1) / (rank * contrast).sum(axis=1)
    shape = (spacings.sum(axis=1) - (rank * spacings).sum(axis=1) * trend) / k
    return PowerLaw(shape, 4 * shape**2)  # Hill's variance times ((1 - rho)/rho)^2


def _half_optimal(second: SecondOrder) -> Ints:
    """Halve the optimal k, at which the bias is as large as the noise and intervals would miss."""
    return np.maximum(second.optimal_count() // 2, MIN_COUNT)


def _twice_optimal(second: SecondOrder) -> Ints:
    return np.maximum(np.minimum(2 * second.optimal_count(), second.n // 2), MIN_COUNT)


HILL = HillType(hill, _half_optimal, observed_variance=True)
RATIO = HillType(hill, _half_optimal, block_variance=True)
CORRECTED_HILL = HillType(corrected_hill, SecondOrder.optimal_count, corrects_bias=True)
MOMENT = HillType(moment, SecondOrder.optimal_count)
GOMES_MARTINS = HillType(gomes_martins, _twice_optimal, corrects_bias=True)
