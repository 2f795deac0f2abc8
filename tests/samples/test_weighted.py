"""Counts, weights and censoring, against repeated rows, SciPy and plain formulas."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from tailaccessor import heavytail
from tailaccessor.catalog import REDUCTIONS
from tailaccessor.samples.sample import Role
from tailaccessor.samples.weighted import Weighted
from tests.calls import EVERY_METHOD
from tests.calls import call as any_call
from tests.checks import assert_interval, assert_same, limits
from tests.simulation import laws, recording

CALLS = {
    "mean": lambda data, **o: data.mean(ci=0.9, **o),
    "posterior": lambda data, **o: data.mean(ci=0.9, interval="posterior", **o),
    "pot, wald": lambda data, **o: data.pot_mean(ci=0.9, interval="wald", **o),
    "capped": lambda data, **o: data.mean(ci=0.9, cap=14, **o),
    "describe": lambda data, **o: data.describe(**o),
    "fit": lambda data, **o: data.fit(ci=0.9, **o),
    "fit, ks": lambda data, **o: data.fit(threshold="ks", **o),
    "known shape": lambda data, **o: data.fit(xi=0.4, k=150, **o),
    "index": lambda data, **o: data.tail_index(ci=0.9, **o),
    "hill": lambda data, **o: data.tail_index(ci=0.9, method="hill", **o),
    "quantile": lambda data, **o: data.quantile(0.9999, ci=0.9, **o),
    "low quantile": lambda data, **o: data.quantile(0.0001, ci=0.9, **o),
    "median": lambda data, **o: data.quantile(0.5, ci=0.9, **o),
    "past a cap": lambda data, **o: data.quantile(0.9999, ci=0.9, cap=14, **o),
    "shortfall": lambda data, **o: data.expected_shortfall(0.6, ci=0.9, **o),
    "probability": lambda data, **o: data.exceedance_probability(30, ci=0.9, **o),
    "layer": lambda data, **o: data.layer(2, 40, ci=0.9, **o),
}
DRAWS = {
    "heavy": lambda rng: 1 + rng.pareto(2, 1500),
    "two tails": lambda rng: 2 * rng.standard_t(3, 1500),
    "rounded": lambda rng: np.ceil(2 * rng.pareto(2.5, 1500)),
    "misfit": lambda rng: np.r_[rng.exponential(size=1400), 4 + rng.pareto(1.5, 100)],
    "piled": lambda rng: np.minimum(1 + rng.pareto(1.5, 1500), 12),
}


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("call", CALLS)
def test_counts_give_the_result_of_the_repeated_rows(call, draw, rng):
    values, counts = DRAWS[draw](rng), rng.integers(0, 6, 1500)
    counted = CALLS[call](heavytail(values), counts=counts)
    assert_same(counted, CALLS[call](heavytail(values.repeat(counts))), rel=1e-4)


@pytest.mark.parametrize("call", ["mean", "fit", "index", "quantile", "layer"])
def test_a_large_histogram_of_censored_values(call, rng):
    waits = np.minimum(np.ceil(5 * rng.pareto(2.5, 300_000)), 60)
    values, counts = np.unique(waits, return_counts=True)
    counted = CALLS[call](heavytail(values), counts=counts, censored=values == 60)
    assert_same(counted, CALLS[call](heavytail(waits), censored=waits == 60), rel=3e-3)


def test_memory_follows_the_rows():
    values = np.arange(1.0, 400)
    counts = np.rint(1e13 * values**-3.5)
    tracemalloc.start()
    results = {
        name: call(heavytail(values), counts=counts)
        for name, call in CALLS.items()
        if name != "known shape"
    }
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    assert results["mean"][["estimate", "n"]].tolist() == approx(
        [values @ counts / counts.sum(), counts.sum()], rel=1e-3
    )


@pytest.mark.parametrize("call", CALLS)
def test_what_changes_nothing(call, rng):
    values, weights = heavytail(DRAWS["two tails"](rng)), rng.uniform(1, 9, 1500)
    plain = CALLS[call](values)
    assert_same(
        CALLS[call](values, weights=np.full(1500, 7.3), censored=np.zeros(1500, bool)), plain
    )
    assert_same(CALLS[call](values, weights=1e9 * weights), CALLS[call](values, weights=weights))
    nearly = CALLS[call](values, weights=1 + 1e-9 * weights)
    assert_same(
        nearly,
        plain,
        rel=0.15 if call in ("index", "hill", "describe") else 0.03,
        within=0.01 * (call == "median"),
    )


def test_a_sum_is_the_mean_times_the_weights(pareto, rng):
    weights = rng.uniform(1, 9, 3000)
    pareto[:5] = np.nan
    for given, units in (
        ({}, 2995),
        ({"weights": weights}, weights[5:].sum()),
        ({"weights": 0 * weights + 4}, 4 * 2995),
    ):
        total, mean = pareto.heavytail.sum(ci=0.9, **given), pareto.heavytail.mean(ci=0.9, **given)
        assert total["estimate"] == approx(units * mean["estimate"])
        # The sum of the weights has an error of its own, unless they are all 1.
        assert (np.ptp(limits(total)) > 1.001 * units * np.ptp(limits(mean))) == bool(given)
    assert pareto[:15].heavytail.sum(weights=weights[:15]) == approx((pareto * weights)[:15].sum())


@pytest.mark.parametrize("shape", [-0.2, 0.1, 0.7])
def test_a_censored_fit_is_scipys(shape, rng):
    law = stats.genpareto(shape)
    values, limit = law.rvs(1500, random_state=rng), rng.choice(law.isf([0.4, 0.1, 0.01]), 1500)
    recorded, flags = np.minimum(values, limit), values >= limit
    data = stats.CensoredData.right_censored(recorded, flags)

    def precisely(function, start, args=(), disp=0):
        return optimize.fmin(function, start, args, xtol=1e-8, ftol=1e-10, disp=0)

    xi, _, scale = stats.genpareto.fit(data, shape, floc=0, optimizer=precisely)
    fit = heavytail(recorded).fit(threshold=0, censored=flags, ci=0.95)
    assert fit[["xi", "scale"]].tolist() == approx([xi, scale], abs=1e-4)

    def loglik(xi, scale):
        law = stats.genpareto(xi, scale=scale)
        return law.logpdf(recorded[~flags]).sum() + law.logsf(recorded[flags]).sum()

    assert fit["loglik"] == approx(loglik(xi, scale))
    for end in fit[["xi_lower", "xi_upper"]]:
        best = optimize.minimize_scalar(
            lambda b, end=end: -loglik(end, b), bounds=(0.85, 1.3), method="bounded"
        )
        assert fit["loglik"] + best.fun == approx(1.92, abs=0.02)
    assert fit["xi_se"] == approx((fit["xi_upper"] - fit["xi_lower"]) / 3.92, rel=0.05)


def test_a_weighted_fit_maximises_the_weighted_likelihood(rng):
    values, weights = rng.pareto(2, 800), rng.uniform(1, 20, 800)
    best = optimize.minimize(
        lambda p: -weights @ stats.genpareto.logpdf(values, p[0], scale=p[1]),
        [0.5, 0.5],
        method="Nelder-Mead",
    )
    assert heavytail(values).fit(threshold=0, weights=weights)[["xi", "scale"]].tolist() == approx(
        best.x, abs=1e-3
    )
    logs = np.log(values / 1.0)[values > 1]
    hill = heavytail(values).tail_index(method="hill", threshold=1, weights=weights)
    assert 1 / hill == approx(np.average(logs, weights=weights[values > 1]))


def test_the_body_is_kaplan_and_meiers(rng):
    values, limit = rng.lognormal(size=2000).round(1), rng.uniform(0, 15, 2000).round(1)
    recorded, flags = np.minimum(values, limit), values > limit
    curve = stats.ecdf(stats.CensoredData.right_censored(recorded, flags)).sf
    found = heavytail(recorded).exceedance_probability(
        1.5, censored=flags, ci=0.95, interval="wald"
    )
    band = curve.confidence_interval(0.95)
    assert limits(found) == approx(
        [float(one.evaluate(1.5)) for one in (curve, band.low, band.high)], rel=1e-3
    )


def test_the_variance_is_the_infinitesimal_jackknifes(rng):
    values, weights, flags = (
        rng.pareto(2, (1, 40)),
        rng.uniform(1, 5, (1, 40)),
        rng.random((1, 40)) < 0.3,
    )

    def moments(weights):
        with np.errstate(all="ignore"):
            return Weighted(
                values, None, {Role.WEIGHT: weights, Role.CENSORED: flags}
            ).moments_with()

    changes = [
        (moments(weights * (1 + 1e-6 * one)).mean - moments(weights).mean) / 1e-6
        for one in np.eye(40)
    ]
    assert moments(weights).variance_of_mean == approx(
        np.sum(np.square(changes)) * 40 / 39, rel=1e-4
    )


@pytest.mark.parametrize("way", recording.WAYS)
@pytest.mark.slow
def test_coverage(way, rng):
    law = stats.pareto(2.5)
    frame = recording.WAYS[way](law, rng, 200, 1000)
    runs, options = frame.groupby("run").heavytail, {"ci": 0.95, **recording.options(frame)}
    for question, (method, arguments, truth) in recording.questions(law, 1000).items():
        table = getattr(runs, method)(*arguments, dim="value", **options)
        assert_interval(
            table, truth, covers=0.86, length=8 if "beyond" in question else 3, finite=0.25
        )
    assert_interval(runs.tail_index("value", **options), 2.5, covers=0.84, length=2)
    assert_interval(
        runs.expected_shortfall(0.7, "value", **options),
        0.3**-0.4 / 0.6,
        covers=0.86,
        length=3,
        finite=0.25,
    )
    assert (runs.fit("value", k=300, **options)["gof_pvalue"] < 0.05).mean() < 0.17


def test_a_timeout_does_not_end_the_tail(rng):
    waits = pd.DataFrame(np.minimum(1000 * (1 + rng.pareto(1.5, (5000, 150))), 30_000))
    table = waits.heavytail.quantile(0.9999, cap=30_000, ci=0.95)
    assert_interval(table, 1000 * 1e4 ** (2 / 3), covers=0.86, length=2.5)
    assert_same(
        table.loc[0], waits[0].heavytail.quantile(0.9999, censored=waits[0] == 30_000, ci=0.95)
    )


@pytest.mark.parametrize("name", ["mean", "describe"])
def test_a_floor_is_the_mirror_of_a_cap(name, pareto):
    capped, floored = (
        getattr(pareto.heavytail, name)(cap=40, ci=0.9),
        getattr((-pareto).heavytail, name)(floor=-40, ci=0.9),
    )
    assert limits(floored) == approx(-limits(capped)[[0, 2, 1]])
    assert (-pareto).heavytail.quantile(1e-4, floor=-40) == approx(
        -pareto.heavytail.quantile(0.9999, cap=40)
    )
    assert (-pareto).heavytail.fit(floor=-40, tail="lower")["xi"] == pareto.heavytail.fit(cap=40)[
        "xi"
    ]


def test_groups_without_evidence_get_a_status(pareto):
    group = pareto.index // 1000
    for call in ("mean", "describe", "fit", "index", "quantile", "shortfall", "layer"):
        groups = pareto.groupby(group).heavytail
        table = CALLS[call](groups, weights=1.0 * (group != 0), censored=group == 1)
        assert table["status"][:2].tolist() == ["empty", "too_few"]
        assert table.filter(["estimate", "lower", "upper"])[:2].isna().all(axis=None)
        assert_same(table.loc[2], CALLS[call](pareto[2000:].heavytail))


def test_a_low_quantile_reads_the_lower_tail_unless_that_is_censored(rng):
    values = rng.standard_t(3, 2000)
    capped = heavytail(np.minimum(values, 3)).quantile(1e-4, ci=0.9, censored=values > 3)
    assert_same(capped, heavytail(values).quantile(1e-4, ci=0.9))

    sizes, flags = rng.lognormal(size=2000), np.arange(2000) % 3 == 0
    survival = stats.ecdf(stats.CensoredData.right_censored(sizes, flags)).cdf
    low = heavytail(sizes).quantile([0.0001, 0.02], ci=0.9, censored=flags)
    assert low["lower"].iloc[0] == 0
    assert survival.evaluate(low["estimate"].iloc[1]) == approx(0.02, abs=0.001)


@pytest.mark.parametrize(
    ("name", "at", "truth"), [("quantile", 0.999, 0.999), ("exceedance_probability", 0.99, 0.01)]
)
def test_a_censored_tail_that_ends_has_an_interval(name, at, truth, rng):
    values, ends = rng.random(90_000), rng.uniform(0, 10, 90_000)
    whole, cut = (
        getattr(pd.Series(one).groupby(np.arange(90_000) // 300).heavytail, name)(
            at, ci=0.95, censored=one < values
        )
        for one in (values, np.minimum(values, ends))
    )
    assert laws.coverage(cut, truth) > 0.9
    assert (cut["upper"] - cut["lower"]).median() < 1.5 * (whole["upper"] - whole["lower"]).median()


@pytest.mark.parametrize("call", ["fit", "index", "quantile", "shortfall"])
def test_the_order_of_rounded_values_with_weights_is_moot(call, rng):
    values, weights = np.ceil(rng.lognormal(0, 0.6, 5000)), rng.uniform(1, 100, 5000)
    order = np.argsort(weights)
    shuffled = CALLS[call](heavytail(values), weights=weights)
    assert_same(shuffled, CALLS[call](heavytail(values[order]), weights=weights[order]))


def test_flags_that_censor_nothing_leave_a_light_capped_mean_alone(rng):
    values = heavytail(rng.random(300))
    flagged = values.mean(ci=0.9, cap=0.99, censored=np.zeros(300, dtype=bool))
    assert_same(flagged, values.mean(ci=0.9, cap=0.99))


@pytest.mark.parametrize(("name", "method"), EVERY_METHOD)
def test_counts_are_copies_for_every_method_that_reads_no_order(name, method, rng):
    values, counts = DRAWS["heavy"](rng), rng.integers(0, 3, 1500)
    if name in ("tail_constant", "moment_test", "extremal_index"):
        with pytest.raises(TypeError, match="counts"):
            any_call(heavytail(values), name, method, counts=counts)
    elif REDUCTIONS[name].methods[method].reads_order:
        with pytest.raises(ValueError, match="their order, which counts do not keep"):
            any_call(heavytail(values), name, method, counts=counts)
    else:
        counted = any_call(heavytail(values), name, method, counts=counts)
        assert_same(counted, any_call(heavytail(values.repeat(counts)), name, method), rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"threshold": "stability"},
        {"threshold": "reiss_thomas"},
        {"interval": "paper"},
        {"interval": "bootstrap", "rng": 0},
    ],
    ids=str,
)
def test_counts_are_copies_for_every_rule_and_interval(options, rng):
    values, counts = DRAWS["heavy"](rng), rng.integers(0, 3, 1500)
    counted = heavytail(values).mean(ci=0.9, counts=counts, **options)
    assert_same(counted, heavytail(values.repeat(counts)).mean(ci=0.9, **options), rel=1e-4)


def test_too_many_copies_to_lay_out_are_refused_with_the_cure(pareto):
    with pytest.raises(ValueError, match=r"3e\+09 of them. Use the default"):
        pareto.heavytail.mean(method="peng", counts=np.full(3000, 10**6))


@pytest.mark.parametrize("method", ["corrected_hill", "hill", "gpd"])
def test_a_tail_index_looks_past_a_cap(method, rng):
    runs = laws.columns(np.minimum(laws.PARETO.draw(rng, (300, 2000)), 20))
    table = runs.heavytail.tail_index(method=method, cap=20, ci=0.95)
    assert_interval(table, 1.5, covers=0.9, length=2)
    flagged = runs[0].heavytail.tail_index(method=method, censored=runs[0] >= 20, k=200)
    assert runs[0].heavytail.tail_index(method=method, cap=20, k=200) == approx(flagged, rel=0.15)
