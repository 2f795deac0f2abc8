"""Comparisons of quantiles."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import tailaccessor.dask  # noqa: F401
from tailaccessor.estimators.experiments import quantiles
from tailaccessor.estimators.smoothing.group_stats import QuantileStats
from tests.checks import assert_interval, limits, limits_of, no_compute, silently
from tests.simulation import buckets
from tests.simulation.percentiles import arms, bootstrap_quantiles, longer_tail

LOGNORMAL = stats.lognorm(1)
P99 = LOGNORMAL.ppf(0.99)
BOTH_WAYS = pytest.mark.parametrize("borrow", [False, True])


def compared(values, q=0.99, **options):
    return arms(values).compare(q=q, level=1, **options)


def differs(table):
    return (table["lower"] > 0) | (table["upper"] < 0)


def draw(rng, runs, n, factor=1.0):
    return rng.lognormal(size=(runs, 2, n)) * np.array([1, factor])[:, None]


def test_the_limits_are_those_of_zou_and_donner_on_a_log_scale(rng):
    values = draw(rng, 20, 800, 1.4)
    own = np.log(limits(arms(values).quantile(0.99, ci=0.95)))
    (m0, l0, u0), (m1, l1, u1), table = own[::2].T, own[1::2].T, silently(lambda: compared(values))
    assert " ".join(table) == (
        "estimate lower upper ratio ratio_lower ratio_upper quantile baseline n status"
    )
    assert approx(np.exp([m1, m0])) == table[["quantile", "baseline"]].to_numpy().T
    down, up = np.hypot(m1 - l1, u0 - m0), np.hypot(u1 - m1, m0 - l0)
    assert table["ratio_lower"].to_numpy() == approx(np.exp(m1 - m0 - down))
    assert table["ratio_upper"].to_numpy() == approx(np.exp(m1 - m0 + up))
    angle = np.linspace(0, np.pi / 2, 2000)[:, None]
    cos, sin = np.cos(angle), np.sin(angle)
    lowest = (np.exp(m1 - (m1 - l1) * cos) - np.exp(m0 + (u0 - m0) * sin)).min(axis=0)
    highest = (np.exp(m1 + (u1 - m1) * cos) - np.exp(m0 - (m0 - l0) * sin)).max(axis=0)
    assert approx(np.array([lowest, highest]), abs=0.02) == limits(table)[:, 1:].T


@pytest.mark.parametrize(
    ("gap", "binning"), [(0.1, 0.0), (-0.1, 0.0), (1.5, 0.0), (0.1, 0.1), (0.1, 0.5)]
)
def test_borrowing_follows_its_formula(gap, binning):
    wide = 1 + 4 * binning

    def arm(log_quantile, log_body):
        q, body = np.exp([[log_quantile], [log_body]])
        given = {"sample_se": 0.2 * q, "body_se": 0.05 * body, "slope_on_body": 0.8 * q / body}
        ends = {"estimate": q, "lower": q * np.exp(-0.3 * wide), "upper": q * np.exp(0.4 * wide)}
        return QuantileStats(
            body=body, extra_error=binning * q, step_down=0.02 * q, step_up=0 * q, **given, **ends
        )

    found = quantiles.contrast(arm(2.4 + gap, 0.4), arm(2.0, 0.0), 1.96, True).log_ratio
    r, of_r, both = 0.4 + gap, 0.08 + 2 * (binning / 2) ** 2, 2 * 0.8 * 0.05**2
    k = 1 - 0.5 / (1 + (gap / np.sqrt(of_r + 0.005 - 2 * both) / 2.5) ** 8)
    kept = np.sqrt((k**2 * of_r + (1 - k) ** 2 * 0.005 + 2 * k * (1 - k) * both) / of_r)
    estimate, whole = 0.4 + k * gap, 0.5 * wide
    reach = min(max(kept, 2 / 3) * whole, np.hypot(1.96 * 0.08**0.5, r / 2) if binning else np.inf)
    reach += 0.02 / 2
    assert found.estimate == approx(estimate)
    assert found.estimate - found.down == approx(max(min(estimate, r) - reach, r - whole))
    assert found.estimate + found.up == approx(r + whole)


@BOTH_WAYS
@pytest.mark.parametrize("factor", [1.0, 1.5, 4.0])
@pytest.mark.slow
def test_both_intervals_cover_and_agree(factor, borrow, rng):
    table = compared(draw(rng, 400, 1000, factor), borrow=borrow, alternative="two-sided")
    assert_interval(table, (factor - 1) * P99, covers=0.9, length=1.9 if borrow else 1.5)
    assert_interval(limits_of(table, "ratio"), factor, covers=0.9, length=1.9 if borrow else 1.5)
    assert (differs(table) == ((table["ratio_lower"] > 1) | (table["ratio_upper"] < 1))).all()
    assert (differs(table) == (table["pvalue"] < 0.05)).all()
    assert table["estimate"].to_numpy() == approx(table["quantile"] - table["baseline"])
    assert table["ratio"].to_numpy() == approx(table["quantile"] / table["baseline"])


def test_it_has_the_bootstraps_power_and_borrowing_adds_to_that(rng):
    values = draw(rng, 500, 500, 1.5)
    resampled = np.diff(bootstrap_quantiles(values, 0.99, rng), axis=1)[:, 0]
    rival = (np.quantile(resampled, 0.025, axis=1) > 0).mean()
    assert differs(compared(values)).mean() > rival
    assert differs(compared(values, borrow=True)).mean() > rival + 0.15


def test_borrowing_hides_no_change_in_the_tail_alone(rng):
    population, values = rng.lognormal(size=10**6), draw(rng, 300, 2000)
    values[:, 1] = longer_tail(values[:, 1], population)
    apart, together = compared(values), compared(values, borrow=True)
    assert differs(together)[differs(apart)].all()
    truth = longer_tail(P99, population) / P99
    assert_interval(limits_of(together, "ratio"), truth, covers=0.89)


@BOTH_WAYS
def test_swapped_or_negated_arms_mirror_the_result(borrow, rng):
    values = draw(rng, 5, 600, 1.3)
    expected = -limits(compared(values, borrow=borrow))[:, [0, 2, 1]]
    assert limits(compared(values, borrow=borrow, baseline=1)) == approx(expected)
    assert limits(compared(-values, 0.01, borrow=borrow)) == approx(expected, rel=1e-5)


@BOTH_WAYS
@pytest.mark.parametrize("kind", ["counts", "few values", "zeros", "both signs"])
@pytest.mark.slow
def test_awkward_populations_raise_few_false_alarms(kind, borrow, rng):
    values, q = {
        "counts": (rng.poisson(1.28, (400, 2, 500)), 0.99),
        "few values": (rng.integers(0, 5, (400, 2, 300)), 0.55),
        "zeros": (draw(rng, 400, 500) * (rng.random((400, 2, 500)) < 0.01), 0.99),
        "both signs": (rng.standard_t(3, (400, 2, 500)), 0.5),
    }[kind]
    table = compared(values, q, borrow=borrow, alternative="two-sided")
    assert differs(table).mean() < 0.08
    assert (differs(table) == (table["pvalue"] < 0.05)).all()
    assert table["estimate"].notna().all()


@BOTH_WAYS
@pytest.mark.parametrize("design", ["cluster", "weights", "censored"])
@pytest.mark.slow
def test_it_allows_for_how_the_values_were_recorded(design, borrow, rng):
    logs = rng.normal(size=(250, 2, 2000))
    if design == "cluster":
        logs = (logs + 2 * rng.normal(size=(250, 2, 200)).repeat(10, axis=2)) / 5**0.5
        given = np.arange(logs.size) // 10
    elif design == "weights":  # the log of one arm favours large values
        logs[:, 1] += 0.5
        given = np.exp(-0.5 * logs * np.arange(2)[:, None]).ravel()
    else:  # one arm has a timeout just below its quantile
        given = (logs * np.arange(2)[:, None] > 2.2).ravel()
        logs[:, 1] = np.minimum(logs[:, 1], 2.2)
    table = compared(np.exp(logs), borrow=borrow, **{design: given})
    assert_interval(table, 0.0, covers=0.88, length=4 if design == "cluster" else 2)
    assert differs(compared(np.exp(logs), borrow=borrow)).mean() > 0.17


def histograms(rng, n, factor, **options):
    edges, law = buckets.LAYOUTS["Prometheus"], buckets.LAWS["lognormal"]
    counts = [buckets.counts(law, edges / one, n, 150, rng) for one in (1, factor)]
    frame = buckets.as_frame(edges, np.stack(counts, axis=1).reshape(300, -1))
    groups = frame.groupby([frame["run"] // 2, frame["run"] % 2])["bucket"].heavytail
    return groups.compare(level=1, counts="n", **options)


@pytest.mark.parametrize(("borrow", "factor"), [(False, 2.5), (True, 1.5)])
@pytest.mark.slow
def test_histograms(borrow, factor, rng):
    table = histograms(rng, 3000, factor, q=0.99, borrow=borrow)
    assert differs(table).mean() > 0.75
    assert ((table["ratio_lower"] < factor) & (factor < table["ratio_upper"])).mean() > 0.9
    assert (table["ratio_upper"] / table["ratio_lower"]).median() < 3.6
    assert differs(histograms(rng, 3000, 1, q=0.99, borrow=borrow)).mean() < 0.08


def test_a_quantile_within_one_bucket_is_known_only_to_that_bucket(rng):
    table = histograms(rng, 10**6, 1.1, q=0.6)  # both lie between 0.05 and 0.1
    assert not differs(table).any()


def test_a_one_sided_alternative_has_one_limit(rng):
    values = draw(rng, 10, 1000, 1.3)
    both, one = (compared(values, alternative=side) for side in ("two-sided", "greater"))
    assert np.isinf(one[["upper", "ratio_upper"]]).all(axis=None)
    assert (one["lower"] > both["lower"]).all()
    assert ((one["lower"] > 0) == (one["pvalue"] < 0.05)).all()


@BOTH_WAYS
def test_every_library_gives_the_same(borrow, rng):
    frame = pd.DataFrame({"arm": np.tile(list("ABC"), 800), "ms": rng.lognormal(size=2400)})
    options = {"q": 0.99, "borrow": borrow, "empirical": True}
    expected = frame.groupby("arm")["ms"].heavytail.compare(**options)
    plain = frame.groupby("arm")["ms"].quantile(0.99)
    assert expected["empirical"].to_numpy() == approx(plain[1:] - plain["A"])
    array = frame["ms"].to_xarray().chunk(index=900)
    array = array.assign_coords(arm=("index", frame["arm"].to_numpy(str)))
    with no_compute():
        lazy = dd.from_pandas(frame, 3).groupby("arm")["ms"].heavytail.compare(**options)
        chunked = array.groupby("arm").heavytail.compare(**options)
    for found in (lazy.compute(), chunked.to_dataframe()):
        assert limits(found) == approx(limits(expected))
        assert found["quantile"].to_numpy() == approx(expected["quantile"])
    durations = pd.to_timedelta(frame["ms"], "s").groupby(frame["arm"]).heavytail.compare(**options)
    for name in ("lower", "quantile"):
        assert durations[name].dt.total_seconds().to_numpy() == approx(expected[name], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"q": [0.9, 0.99]}, TypeError, "judges one quantile"),
        ({"q": 99}, ValueError, "strictly between 0 and 1"),
        ({"q": 0.99, "covariate": np.ones(400)}, ValueError, "out of a mean alone"),
        ({"q": 0.99, "method": "pot"}, ValueError, "Use one of 'gpd'"),
        ({"borrow": True, "censored": np.zeros(400, bool)}, ValueError, "cannot honour censored="),
    ],
)
def test_refusals_name_their_cause(options, error, words, rng):
    with pytest.raises(error, match=words):
        arms(draw(rng, 1, 200)).compare(level=1, **options)
