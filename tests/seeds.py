"""The source of all random data in the tests. TAILACCESSOR_SEED tries them on other data."""

import os

import numpy as np

SEED = int(os.environ.get("TAILACCESSOR_SEED", 0))


def generator(stream=0):
    return np.random.default_rng([SEED, stream])
