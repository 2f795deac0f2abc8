"""The critical values of the Anderson-Darling test in estimators/gpd/goodness_of_fit.py."""

from itertools import product

import numpy as np

from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.distribution import box_cox
from tailaccessor.estimators.gpd.likelihood import Excesses, fit_gpd, fit_scale


def statistics(shape, known, rng, runs=1000, size=400):
    values = box_cox(np.float64(shape), rng.exponential(size=(runs, size)))
    excesses = Excesses.over(-np.sort(-values), np.zeros(runs))
    fit = fit_gpd(excesses)
    if known:
        fit = fit._replace(
            shape=np.full(runs, shape), scale=fit_scale(excesses, shape, fit.scale)[0]
        )
    return goodness_of_fit.anderson_darling_statistic(excesses, fit)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for known, shape in product((False, True), goodness_of_fit.SHAPES):
            draws = np.concatenate([statistics(shape, known, rng) for _ in range(100)])
            print(f"        {np.quantile(draws, 1 - goodness_of_fit.LEVELS).round(3).tolist()},")
