import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

from tailaccessor import HeavyTailWarning, heavytail
from tests import oracles

LEVELS = [0.3, 0.5, 0.9, 0.99, 0.9999]


def test_it_is_the_data_and_then_scipys_gpd(pareto):
    threshold, excess = oracles.top(pareto.to_numpy(), 200)
    shape, scale = oracles.gpd_fit(excess)
    tail, model = stats.genpareto(shape, threshold, scale), pareto.heavytail.distribution(k=200)
    assert model.cdf([1.2, 2]) == approx([(pareto <= 1.2).mean(), (pareto <= 2).mean()])
    assert model.sf([50, 1e4]) == approx(tail.sf([50, 1e4]) / 15, rel=1e-3)
    assert model.isf(1e-20) == approx(tail.isf(15e-20), rel=1e-2)
    assert f"{model.mean():.4g} beside their own of {pareto.mean():.4g}" in repr(model)
    assert model.median() == approx(pareto.median())
    assert model.support() == (pareto.min(), np.inf)


@pytest.mark.parametrize(
    "option",
    ["none", "threshold", "xi", "cap", "counts", "weights", "censored", "cluster", "borrow"],
)
def test_it_agrees_with_the_estimates(option, rng):
    values = pd.Series(1 + rng.pareto(2.5, 3000))
    choices = {
        "threshold": 3,
        "xi": 0.3,
        "cap": 9,
        "counts": rng.integers(0, 4, 3000),
        "weights": rng.uniform(1, 9, 3000),
        "censored": rng.random(3000) < 0.1,
        "cluster": values.index % 40,
        "borrow": option == "borrow" and values.groupby(values.index % 9).heavytail.learn_tail(),
    }
    given = {option: choices[option]} if option in choices else {}
    model, accessor, x = values.heavytail.distribution(**given), values.heavytail, [1.5, 4, 30]
    assert model.ppf(LEVELS) == approx(accessor.quantile(LEVELS, **given).to_numpy())
    assert model.sf(x) == approx(accessor.exceedance_probability(x, **given).to_numpy())
    assert model.mean() == approx(accessor.layer(0, **given))
    grid = np.linspace(2, 30, 20_001)
    paid = integrate.trapezoid(model.sf(grid), grid)
    assert paid == approx(accessor.layer(2, 28, **given), rel=1e-3)
    assert stats.kstest(model.rvs(20_000, rng), model.cdf).statistic < 0.02


def test_values_of_both_signs_get_two_tails(rng):
    returns = pd.Series(rng.standard_t(8, 5000))
    model, accessor = returns.heavytail.distribution(), returns.heavytail
    assert model.ppf([1e-4, 0.5, 0.999]) == approx(accessor.quantile([1e-4, 0.5, 0.999]).to_numpy())
    assert model.cdf(-3.5) == approx(accessor.exceedance_probability(-3.5, tail="lower"))
    draws = model.rvs(400_000, rng)
    assert (draws < model.ppf(0.001)).mean() == approx(0.001, rel=0.25)
    assert (model.mean(), model.std()) == approx((draws.mean(), draws.std()), abs=0.02)
    assert accessor.distribution(tail="upper").ppf(0) == returns.min()
    assert accessor.distribution(threshold=-2).tails["threshold"].tolist() == [2, -2]
    with pytest.raises(ValueError, match="overlap"):
        accessor.distribution(tail="both", k=3000)
    flags = returns == returns.min()
    assert accessor.distribution(censored=flags).tails.index.tolist() == ["upper"]


@pytest.mark.parametrize("factor", [1e-12, 1e12, -1])
def test_it_scales_and_mirrors(factor, rng):
    values = pd.Series(1 + rng.pareto(4, 2000))
    model, scaled = (heavytail(one).distribution() for one in (values, factor * values))
    end = scaled.isf if factor > 0 else scaled.ppf
    assert end([0.4, 1e-5]) / factor == approx(model.isf([0.4, 1e-5]))
    assert (scaled.mean() / factor, scaled.var() / factor**2) == approx((model.mean(), model.var()))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_moments_are_those_of_the_body_and_scipys_gpd(sign):
    values = stats.genpareto(0.3).ppf((np.arange(2000) + 0.5) / 2000)
    model = heavytail(sign * values).distribution()
    threshold, shape, scale, share = model.tails[["threshold", "xi", "scale", "share"]].iloc[0]
    tail, body = stats.genpareto(shape, sign * threshold, scale), values[values <= sign * threshold]
    first, second = ((body**power).sum() / 2000 + share * tail.moment(power) for power in (1, 2))
    assert (model.mean(), model.var()) == approx((sign * first, second - first**2))


@pytest.mark.parametrize("sign", [1, -1])
def test_counts_are_drawn_as_whole_numbers(sign, rng):
    model = heavytail(sign * rng.poisson(3, 5000)).distribution()
    draws, x = model.rvs(200_000, rng), sign * np.array([2, 7, 7.5, 8])
    assert model.tails["share"].item() > 0
    assert (draws == np.rint(draws)).all()
    assert (draws[:, None] <= x).mean(axis=0) == approx(model.cdf(x), abs=0.004)


def test_awkward_values(pareto, rng):
    with np.errstate(all="raise"), warnings.catch_warnings(action="error"):
        assert heavytail(np.full(100, 0.1)).distribution().interval(1) == (0.1, 0.1)
        assert heavytail(pareto > 2).distribution().mean() == approx((pareto > 2).mean())
        assert heavytail(rng.random(3000)).distribution().mean() == approx(0.5, abs=0.03)
        zeros = pareto * (rng.random(3000) < 0.05)
        assert zeros.heavytail.distribution().cdf(0) == approx((zeros == 0).mean())
        single = heavytail(np.r_[np.full(3000, 0.1), pareto].astype("f4"))
        assert single.distribution().cdf(0.1) == 0.5
        refunds = pd.concat([pareto, -pareto[:2]]).heavytail.distribution(threshold=5)
        assert refunds.tails.index.tolist() == ["upper"]
    with pytest.warns(HeavyTailWarning, match="may be infinite"):
        assert heavytail(rng.pareto(0.5, 3000)).distribution().mean() == np.inf
    with pytest.warns(HeavyTailWarning, match="too few"):
        assert pareto[:9].heavytail.distribution().ppf(1) == pareto[:9].max()


def test_a_tail_whose_quantiles_the_data_refute_is_a_poor_fit(data):
    sizes = pd.read_csv(data / "nasa_http_19950801.csv")["bytes"].dropna().heavytail
    fit = sizes.fit()
    assert fit["status"] == "ok"
    assert sizes.quantile(1 - 10 / fit["n"], ci=0.9)["status"] == "poor_fit"
    assert sizes.distribution().tails["status"].item() == "poor_fit"


def test_a_true_tail_is_seldom_refuted(rng):
    statuses = [
        heavytail(rng.pareto(2, 5000)).distribution().tails["status"].item() for _ in range(60)
    ]
    assert statuses.count("poor_fit") <= 3


def test_scipys_conventions(pareto):
    model = pareto.heavytail.distribution()
    assert model.rvs((2, 3), random_state=1).tolist() == model.rvs((2, 3), 1).tolist()
    assert model.rvs(9).tolist() != model.rvs(9).tolist()
    assert all(isinstance(one, float) for one in (model.rvs(), model.cdf(2), model.ppf(0.5)))
    assert model.cdf([[-np.inf, np.inf, np.nan]]) == approx(np.array([[0, 1, np.nan]]), nan_ok=True)
    with pytest.warns(HeavyTailWarning, match="between 0 and 1"):
        assert np.isnan(model.ppf(99.5))
    stored = pickle.dumps(model)
    assert pickle.loads(stored).ppf(LEVELS).tolist() == model.ppf(LEVELS).tolist()
    assert b"tailaccessor.estimators" not in stored


def test_other_kinds_of_values(pareto):
    model = pareto.heavytail.distribution()
    waits = pd.to_timedelta(pareto, unit="s").heavytail.distribution()
    assert waits.ppf(0.999).total_seconds() == approx(model.ppf(0.999), rel=1e-5)
    assert waits.sf(pd.Timedelta("20s")) == approx(model.sf(20), rel=1e-5)
    assert waits.ppf(1) == pd.Timedelta.max
    with pytest.raises(TypeError, match="must be a Timedelta"):
        waits.sf(20)
    for backend in (pareto.to_xarray(), pareto.to_xarray().chunk(1000), pareto.astype("Float64")):
        assert backend.heavytail.distribution().ppf(0.999) == model.ppf(0.999)
    buckets = pd.cut(pareto, [1, 1.5, 2, 3, 5, 8, 15, 30, np.inf]).heavytail
    assert buckets.distribution().ppf(LEVELS) == approx(buckets.quantile(LEVELS).to_numpy())


def test_bad_calls_are_refused(pareto):
    for backend in (pareto.to_frame(), pareto.groupby(pareto > 2), pareto.rolling(100)):
        with pytest.raises(TypeError, match="one Series"):
            backend.heavytail.distribution()
    for values, options, why in (
        (pareto[:0], {}, "no values"),
        (pareto.replace(pareto.max(), np.inf), {}, "isfinite"),
        (pareto, {"cap": pareto.nsmallest(3).max()}, "censored"),
        (pareto, {"borrow": True}, "learn_tail"),
        (pareto, {"threshold": 2 * pareto.max()}, "minimum is 5"),
    ):
        with pytest.raises(ValueError, match=why):
            values.heavytail.distribution(**options)
