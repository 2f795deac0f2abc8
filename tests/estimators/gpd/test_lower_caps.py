import numpy as np
import pandas as pd
from pytest import approx


def test_the_danish_mean_rises_with_the_cap(danish):
    means = [danish.heavytail.mean(cap=cap) for cap in range(10, 300, 10)]
    assert (np.diff(means) >= 0).all()


def test_at_a_fixed_k_no_mean_falls(rng):
    runs = pd.DataFrame(1 + rng.pareto(1.5, (1000, 20))).heavytail
    means = np.array([runs.mean(cap=cap, k=100) for cap in np.geomspace(3, 500, 40)])
    assert np.diff(means, axis=0).min() > -1e-6


def test_values_beyond_the_cap_count_as_the_cap(pareto):
    limited = pareto.clip(upper=60)
    assert pareto.heavytail.mean(cap=60) == approx(limited.heavytail.mean(cap=60), rel=1e-12)
    assert pareto.heavytail.mean(cap=60) == approx(limited.mean(), rel=0.03)
