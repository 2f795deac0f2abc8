"""The critical values of the Anderson-Darling test in estimators/goodness_of_fit.py."""

import numpy as np

from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.distribution import box_cox
from tailaccessor.estimators.gpd.likelihood import Excesses, fit_gpd


def statistics(shape, rng, runs=1000, size=400):
    values = box_cox(np.float64(shape), rng.exponential(size=(runs, size)))
    excesses = Excesses.over(-np.sort(-values), np.zeros(runs))
    return goodness_of_fit.anderson_darling_statistic(excesses, fit_gpd(excesses))


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for shape in goodness_of_fit.SHAPES:
            draws = np.concatenate([statistics(shape, rng) for _ in range(100)])
            print(f"        {np.quantile(draws, 1 - goodness_of_fit.LEVELS).round(3).tolist()},")
