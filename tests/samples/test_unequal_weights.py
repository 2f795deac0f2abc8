"""The least size of a tail, when a few rows have far larger weights than the others."""

import numpy as np
import pytest

from tailaccessor.samples.unequal_weights import fewest_in_tail


def needed(weights):
    """The rows are in the order of their values, and their weights are scaled to average 1."""
    return fewest_in_tail(np.ones((1, len(weights)), np.int64), weights[None] / weights.mean())[0]


@pytest.mark.parametrize("large", [1000, 3000])
def test_the_tail_holds_the_weight_of_fifteen_heavy_rows(large):
    weights = np.where(np.arange(100_000) % 500 == 499, large, 1.0)
    weights[:1000] = 1.0103  # so that no sum of weights ties with the target
    assert needed(weights) == np.searchsorted(np.cumsum(weights), 15 * large) + 1


def test_weights_that_are_alike_or_follow_the_values_need_no_longer_tail(rng):
    assert needed(rng.uniform(1, 5, 10_000)) == 0
    assert needed(np.geomspace(1, 1000, 10_000)) == 0
