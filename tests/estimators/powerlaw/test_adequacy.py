import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tailaccessor.core.options import Options
from tailaccessor.estimators.powerlaw import adequacy
from tailaccessor.estimators.powerlaw.log_excesses import LogExcesses
from tailaccessor.estimators.powerlaw.model import gamma_limits
from tailaccessor.samples.sample import Sample
from tests import oracles
from tests.checks import assert_interval, silently, with_warning
from tests.simulation import laws


def test_the_score_is_the_root_of_a_likelihood_ratio(rng):
    values = 3 + rng.pareto(2, 3000)
    threshold, excess = oracles.top(values, 1000)
    shape, scale = oracles.gpd_fit(excess)
    hill = oracles.log_excesses(values, 1000).mean()
    free, tied = (
        stats.genpareto.logpdf(excess, one, scale=other).sum()
        for one, other in ((shape, scale), (hill, hill * threshold))
    )
    data = LogExcesses.of_largest(Sample(values[None, :]), Options(), np.array([1000]))
    with np.errstate(all="ignore"):
        assert adequacy.departure(data, Options()) == approx([np.sqrt(2 * (free - tied))], rel=1e-4)


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda data, method=method, **o: data.tail_index(method=method, **o)
            for method in ("corrected_hill", "hill", "ratio", "moment", "gomes_martins", "cml")
        ),
        lambda data, **o: data.tail_constant(**o),
        lambda data, **o: data.quantile(0.9999, method="weissman", **o),
        lambda data, **o: data.mean(method="peng", tail="upper", **o),
    ],
)
def test_shifted_data_are_never_ok(call):
    shifted = heavytail(100 + stats.cauchy.ppf((np.arange(5000) + 0.5) / 5000))
    assert call(shifted, ci=0.95)["status"] == "poor_fit"
    with_warning("shifted; use a smaller k", lambda: call(shifted))


def test_describe_then_gives_the_index_of_the_gpd():
    shifted = heavytail(1000 + stats.t(2).ppf((np.arange(5000) + 0.5) / 5000))
    assert shifted.describe()["tail_index"] == approx(2, rel=0.15)


@pytest.mark.parametrize("law", [stats.pareto(2), stats.invweibull(1.5), stats.halfcauchy()])
def test_power_laws_are_seldom_doubted(law, rng):
    runs = laws.columns(law.rvs((400, 2000), random_state=rng)).heavytail
    assert (runs.tail_index(ci=0.9)["status"] == "ok").mean() > 0.97
    assert (runs.tail_constant(ci=0.9)["status"] == "ok").mean() > 0.96


def test_chance_among_many_groups_gives_no_warning(rng):
    table = silently(pd.DataFrame(1 + rng.pareto(2, (300, 3000))).heavytail.tail_index)
    assert table.median() == approx(2, rel=0.05)


def test_copies_and_clusters_are_no_departure(rng):
    runs = laws.columns(laws.repeating(1 + rng.pareto(2, (300, 4000)), 0.2, rng))
    table = runs.heavytail.tail_index(ci=0.95, method="hill", k=800, dependence="auto")
    assert (table["status"] == "poor_fit").mean() < 0.03
    assert_interval(table, 2, covers=0.88)


@pytest.mark.parametrize(("xi", "status"), [(0.5, "ok"), (0.3, "poor_fit"), (2.0, "poor_fit")])
def test_an_accepted_shape_is_checked_against_hills(xi, status):
    values = heavytail(stats.pareto(2).ppf((np.arange(5000) + 0.5) / 5000))
    assert values.quantile(0.9999, method="weissman", xi=xi, k=500, ci=0.9)["status"] == status


def test_the_constant_of_a_slow_tail_is_doubted(rng):
    table = laws.columns(rng.standard_t(4, (200, 5000))).heavytail.tail_constant(ci=0.95)
    holds = table["lower"].le(3) & table["upper"].ge(3)
    assert (holds | (table["status"] == "poor_fit")).mean() > 0.92


@pytest.mark.parametrize("method", ["corrected_hill", "hill"])
@pytest.mark.parametrize(
    ("alpha", "n", "shift"), [(1.5, 10_000, 100), (1.5, 10_000, 1e4), (4, 300, 100), (3, 2000, 1e6)]
)
def test_a_large_shift_is_noticed_however_short_the_tail(method, alpha, n, shift, rng):
    runs = laws.columns(shift + rng.pareto(alpha, (200, n))).heavytail
    table = runs.tail_index(ci=0.95, method=method)
    holds = table["lower"].le(alpha) & table["upper"].ge(alpha)
    assert (holds | (table["status"] != "ok")).mean() > 0.9


def test_an_index_with_a_huge_variance_has_no_upper_bound():
    with np.errstate(all="ignore"):
        low, high = gamma_limits(np.ones(5), np.array([0.1, 1, 10, 100, 1e6]), 0.95)
    assert low[:3] == approx(1 / stats.gamma([10, 1, 0.1], scale=[0.1, 1, 10]).isf(0.025))
    assert (low[3:] == 0).all()
    assert (high > 1).all()
