"""Samples without noise, on which the estimators have known values."""

import numpy as np

from tailaccessor import heavytail

GRID = (np.arange(1000) + 0.5) / 1000
FRECHET_GRID = (-np.log(1 - GRID)) ** (-1 / 1.5)
HALL_GRID = (2.5 - 2 * np.sqrt(1.5625 - GRID)) ** (-1 / 1.5)


def shape(values, **options):
    return 1 / heavytail(values).tail_index(**options)
