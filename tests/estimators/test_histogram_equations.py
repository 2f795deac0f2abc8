"""The weights, the test and the errors of a histogram, against their plain equations."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tailaccessor.core.results import Result
from tailaccessor.engine.binning_error import with_binning_error
from tailaccessor.engine.requests.parsing import make_request
from tailaccessor.estimators import histograms
from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.buckets import BucketLikelihood
from tailaccessor.samples.sample import Role, Sample

EDGES = np.r_[0, 2.0 ** np.arange(-2, 8)]
COUNTS = np.array([900, 700, 800, 650, 380, 150, 60, 17, 6, 2.0])
WEIGHTS = np.array([50, 40, 30, 30, 20, 8, 4, 2, 1, 1.0])
REQUEST = make_request("mean", {"ci": 0.9, "threshold": 2.0, "tail": "upper"})


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def histogram(**more):
    columns = {"LEFT": EDGES[:-1], "RIGHT": EDGES[1:], "COUNT": COUNTS} | more
    return Sample(EDGES[None, 1:], None, {Role[name]: one[None] for name, one in columns.items()})


@pytest.mark.parametrize("times", [1, 1000])
def test_the_weights_of_the_likelihood_add_up_to_kishs_effective_size(times):
    buckets = histograms.Buckets.of(histogram(WEIGHT=times * WEIGHTS))
    likelihood, count = buckets.beyond(np.array([2.0]))
    each = np.repeat(WEIGHTS[4:], COUNTS[4:].astype(int))
    amounts = (COUNTS * WEIGHTS)[4:] * each.sum() / (each**2).sum()
    assert count == [len(each)]
    assert likelihood.amounts[0, :6] == approx(amounts[::-1])


def test_the_pieces_lie_at_the_quantiles_of_the_fit_and_carry_their_errors():
    pieces = histograms.in_pieces(histogram(), REQUEST.options)
    data = np.repeat(np.c_[EDGES[4:-1], EDGES[5:]], COUNTS[4:].astype(int), axis=0)
    shape, _, scale = stats.genpareto.fit(stats.CensoredData(interval=data - 2), 0.5, floc=0)
    law = stats.genpareto(shape, 2, scale)

    own = pieces.columns[Role.LEFT] == 16  # 17 values, and so a piece for each
    shares = (np.arange(17) + 0.5) / 17
    levels = law.cdf(16) + shares * (law.cdf(32) - law.cdf(16))
    assert pieces.values[own] == approx(law.ppf(levels), rel=1e-4)
    most = (0.05 + 0.3 * (17 / (17 + 6 + 2)) ** 2) * 16
    expected = most * 2 * np.sqrt(shares * (1 - shares))
    assert pieces.columns[Role.BINNING_ERROR][own] == approx(expected)


@pytest.mark.parametrize("lower", [1.5, -1.0])
def test_the_binning_error_and_the_lost_information_widen_a_mean(lower):
    pieces = histograms.in_pieces(histogram(), REQUEST.options)
    pieces.columns[Role.LOSS][:] = 2.25
    moved = np.average(pieces.columns[Role.BINNING_ERROR], weights=pieces.columns[Role.COUNT])
    exact = Result(estimate=np.r_[2.0], se=np.r_[0.3], lower=np.r_[lower], upper=np.r_[3.0])
    found = with_binning_error(REQUEST, exact, pieces, REQUEST.options)

    as_factors = 2 * np.exp(-np.hypot(1.5 * np.log(2 / abs(lower)), np.log(1 - moved / 2)))
    assert found.lower == approx([as_factors if lower > 0 else 2 - np.hypot(1.5 * 3, moved)])
    assert found.upper == approx([2 + np.hypot(1.5, moved)])
    assert found.se == approx([np.hypot(1.5 * 0.3, moved / stats.norm.ppf(0.95))])


def test_the_fit_is_tested_by_anderson_and_darlings_integral():
    edges = np.r_[0, 1.2 ** np.arange(-14, 24)]
    counts = -np.diff(stats.genpareto.sf(edges, 0.3)) * 3000 * (1 + np.sin(np.arange(38) / 2) / 12)
    likelihood = BucketLikelihood.of(*(one[None, ::-1] for one in (edges[:-1], edges[1:], counts)))
    fitted = likelihood.fit()
    log_scale, shape = fitted.point[0]
    at_edges = stats.genpareto.cdf(edges, shape, 0, np.exp(log_scale) * likelihood.unit[0])
    u = (np.arange(100_000) + 0.5) / 100_000
    empirical = np.interp(u, at_edges, np.r_[0, np.cumsum(counts)] / counts.sum())
    statistic = counts.sum() * np.mean((empirical - u) ** 2 / (u * (1 - u)))
    expected = goodness_of_fit.pvalue_of(np.r_[statistic], np.r_[shape])
    assert 0.001 < expected[0] < 0.9
    assert likelihood.pvalue(fitted) == approx(expected, rel=0.05)
