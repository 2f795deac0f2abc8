"""No result is "ok" if the data refute it, whatever the method, the options and the data.

The calls are drawn from the catalog, so a new method is covered as soon as it has an entry.
`TAILACCESSOR_EXAMPLES=3000 python -m pytest tests/test_promise.py` tries far more of them.
"""

import inspect
import os
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from scipy import stats

from tailaccessor import HeavyTailWarning
from tailaccessor.accessor import HeavyTailAccessor
from tailaccessor.catalog import REDUCTIONS
from tests.seeds import SEED

EXAMPLES = int(os.environ.get("TAILACCESSOR_EXAMPLES", 15))
SETTINGS = settings(
    max_examples=EXAMPLES, derandomize=False, suppress_health_check=list(HealthCheck)
)
# The entries without a method of their own serve distribution(), which has its own test below.
NAMES = [name for name in REDUCTIONS if hasattr(HeavyTailAccessor, name) and name != "distribution"]
SOUND, RISK = ("ok", "light"), 1e-6
EDGES = [0, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, np.inf]


def burst(x, rng):
    start = rng.integers(len(x))
    x[start : start + max(len(x) // 10, 1)] *= rng.choice([3, 20, 1000])
    return x


def outliers(x, rng):
    x[rng.integers(len(x), size=rng.integers(1, 6))] = 10.0 ** rng.integers(2, 10)
    return x


AWKWARD = {
    "burst": burst,
    "outliers": outliers,
    "zeros": lambda x, rng: x * (rng.random(len(x)) < rng.choice([0, 0.02, 0.1, 0.5])),
    "pile": lambda x, rng: np.minimum(x, np.nanquantile(np.r_[x, 0], rng.choice([0.5, 0.9, 0.99]))),
    "timeouts": lambda x, rng: np.where(rng.random(len(x)) < rng.choice([0.02, 0.3]), 30.0, x),
    "ties": lambda x, rng: np.round(x, rng.integers(0, 2)),
    "constant": lambda x, rng: 0 * x + 2,
    "scaled": lambda x, rng: x * rng.choice([0.001, 50]),
    "both signs": lambda x, rng: x - rng.choice([0.1, 1]),
    "negated": lambda x, rng: -x,
    "missing": lambda x, rng: np.where(rng.random(len(x)) < 0.3, np.nan, x),
}
OPTIONS = {
    "borrow": [True, "learned"],
    "smooth": [True],
    "empirical": [True],
    "xi": ["pooled", 0.3],
    "k": [10],
    "threshold": [1.0, "ks"],
    "tail": ["upper", "lower", "both"],
    "cap": [0.7, 5.0, 30.0],
    "floor": [-0.5, 0.3],
    "dependence": [0, 3],
    **{name: [name] for name in ("counts", "weights", "cluster", "censored", "covariate")},
}
ARGUMENTS = {
    "q": [[0.01, 0.5, 0.9, 0.95, 0.99, 0.9999]],
    "period": [[2, 10, 100, 10_000]],
    "x": [[0.25, 0.3, 2.5, 10.0, 20.0, 1000.0]],
    "attachment": [0.0, 2.0],
    "limit": [3.0, np.inf],
    "lift": [0.1],
    "warmup": [3],
}


@st.composite
def frames(draw):
    """Time bins of one kind, to some or all of which awkward things have happened."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count, size = draw(st.sampled_from([2, 8])), draw(st.sampled_from([6, 40, 150, 1000]))
    shape = draw(st.sampled_from([-0.3, 0.1, 0.5, 1.2]))
    sizes = rng.integers(size // 2, 2 * size, count)
    groups = [stats.genpareto.rvs(shape, size=n, random_state=rng) for n in sizes]
    for name in draw(st.lists(st.sampled_from(list(AWKWARD)), max_size=3)):
        for place in range(count) if draw(st.booleans()) else [rng.integers(count)]:
            groups[place] = AWKWARD[name](groups[place], rng)
    value, group = np.concatenate(groups), np.arange(count).repeat(sizes)
    clusters = draw(st.sampled_from([1, 2, 3, 30]))
    times = (
        pd.Timestamp("2024")
        + pd.to_timedelta(group, "h")
        + pd.to_timedelta(np.arange(len(group)), "ms")
    )
    columns = {
        "value": value,
        "counts": rng.integers(0, draw(st.sampled_from([3, 100])), len(value)),
        "weights": rng.lognormal(0, draw(st.sampled_from([0.3, 2])), len(value)),
        "cluster": group * clusters + rng.integers(clusters, size=len(value)),
        "censored": value > draw(st.sampled_from([0.5, 4, 29])),
        "covariate": 1 + rng.pareto(2, len(value)),
    }
    return pd.DataFrame(columns, times)


@st.composite
def options_of(draw, name):
    """Some of the options that the catalog lists for one of this reduction's methods."""
    parameters = inspect.signature(getattr(HeavyTailAccessor, name)).parameters
    methods = REDUCTIONS["mean" if name == "compare" else name].methods
    key = draw(st.sampled_from([next(iter(methods))] * len(methods) + list(methods)))
    method = methods[key]
    intervals = [one.name for one in method.estimators if not one.needs_every_value]
    options = {"method": key, "ci": 0.95, "order": 1 if name == "moment_test" else None}
    options["interval"] = draw(st.sampled_from(["profile"] * 4 + intervals))
    options |= {
        one: draw(st.sampled_from(values)) for one, values in ARGUMENTS.items() if one in parameters
    }
    if name in ("alerts", "compare"):  # they judge a mean or one quantile
        options["q"] = draw(st.sampled_from([None, None, None, 0.02, 0.5, 0.99]))
        if options["q"] is not None:
            method = method.with_q or REDUCTIONS["quantile"].methods["gpd"]
            options |= {"method": "penalized", "interval": "profile"}
        else:
            del options["q"]
    offered = [
        one
        for one in OPTIONS
        if one in parameters and (method.takes(one) or one in ("empirical", "covariate"))
    ]
    offered += [one for one in ("borrow", "smooth") if one in offered] * 3
    for one in draw(st.lists(st.sampled_from(offered), max_size=4)) if offered else ():
        options[one] = draw(st.sampled_from(OPTIONS[one]))
    return {one: value for one, value in options.items() if one in parameters}


def is_our_own(error):
    """Whether a raise statement of ours gave it, and not a library or the check of a format."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    return (
        "tailaccessor" in last.filename
        and last.line.startswith("raise")
        and last.name != "_require"
    )


def outcome(call):
    """The result, or None if we refuse the call. It gives one warning at most, and only ours."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", HeavyTailWarning)
        try:
            result = call()
        except (ValueError, TypeError) as error:
            if not is_our_own(error):
                raise
            return None
    assert len(caught) <= 1
    return result


def run(name, frame, options, in_buckets):
    data = frame.assign(value=pd.cut(frame["value"].abs(), EDGES)) if in_buckets else frame
    bins, options = data.resample("h")["value"].heavytail, dict(options)
    if options.get("borrow") == "learned":
        learned = {
            one: options[one]
            for one in ("counts", "weights", "cluster", "censored")
            if one in options
        }
        if (tail := outcome(lambda: bins.learn_tail(**learned))) is None:
            return None
        options["borrow"] = tail
    if name in ("slope", "total", "cov"):
        pairs = frame[["value", "covariate"]].groupby(frame.index.floor("h")).heavytail
        names = {} if name == "cov" else {"y": "value", "x": "covariate"}
        return outcome(lambda: getattr(pairs, name)(**options | names))
    return outcome(lambda: getattr(bins, name)(**options))


def least_share(count, n):
    return np.where(count > 0, stats.beta.ppf(RISK, np.maximum(count, 1), n - count + 1), 0.0)


def assert_not_refuted(name, rows, values, levels, options):
    """By Markov's bound or a binomial count, for independent values without weights."""
    n, x = len(values), np.sort(values)[::-1]
    estimate = rows["estimate"].to_numpy(float)[rows["status"].isin(SOUND)]
    if not estimate.size:
        return
    levels = np.array(levels)[rows["status"].isin(SOUND)]
    name = "quantile" if name == "alerts" and "q" in options else name
    if name in ("mean", "describe", "alerts", "sum") and x[-1] >= 0:
        bound = (x * least_share(np.arange(1, n + 1), n)).max()
        assert estimate[0] >= bound * (n if name == "sum" else 1)
    if name == "quantile" and "cap" not in options and "floor" not in options:
        gaps = np.diff(np.unique(x))
        step = gaps.max(initial=0) if 2 * len(gaps) < n else 0  # it may be given before rounding
        above, below = (
            (x > estimate[:, None] + step).sum(axis=1),
            (x < estimate[:, None] - step).sum(axis=1),
        )
        assert (least_share(above, n) <= 1 - levels).all()
        assert (least_share(below, n) <= levels).all()
    if name == "exceedance_probability" and not options.keys() & {"cap", "floor", "tail"}:
        above = (x > levels[:, None]).sum(axis=1)
        assert (least_share(above, n) <= estimate).all()
        assert (least_share(n - above, n) <= 1 - estimate).all()


def assert_within_the_edges(table, frame, options):
    """A quantile and its limits lie past every edge that surely has enough values beyond it."""
    counts = frame["counts"] if "counts" in options else pd.Series(1, frame.index)
    buckets = pd.cut(frame["value"], EDGES)
    for time, rows in table[table["status"].isin(SOUND)].groupby(level=0):
        own = frame.index.floor("h") == time
        found = counts[own].groupby(buckets[own], observed=False).sum().to_numpy()
        n, below = found.sum(), np.r_[0, np.cumsum(found)]
        for (_, q), row in rows.iterrows():
            assert row["lower"] >= np.max(
                EDGES, where=least_share(n - below, n) > 1 - q, initial=-np.inf
            )
            assert row["upper"] <= np.min(EDGES, where=least_share(below, n) > q, initial=np.inf)


def assert_certain(name, table, frame, options):
    shown = table[["estimate"] if name == "alerts" else ["estimate", "lower", "upper"]]
    least, most = shown.min().min(), shown.max().max()
    if name in ("mean", "describe", "alerts") and "q" not in options:
        assert not least < options.get("floor", -np.inf)
        assert not most > options.get("cap", np.inf)
    if name == "exceedance_probability":
        assert not least < 0
        assert not most > 1
    if name == "layer":
        assert not least < 0
        assert not most > options["limit"]
    keeps_sign = not (frame["value"] < 0).any() and options.get("tail") in (None, "upper")
    if keeps_sign and REDUCTIONS[name].distribution_free:
        assert not least < 0
    if name in ("quantile", "return_level", "expected_shortfall", "exceedance_probability"):
        falls = name == "exceedance_probability"
        falls ^= options.get("tail") == "lower" and "q" not in options
        levels = table["estimate"].unstack().replace([np.inf, -np.inf], np.nan)
        assert not (levels.diff(axis=1) * (-1 if falls else 1) < 0).any(axis=None)


@pytest.mark.parametrize("name", NAMES)
@seed(SEED)
@SETTINGS
@given(data=st.data(), frame=frames(), in_buckets=st.sampled_from([False, False, False, True]))
def test_no_sound_result_is_refuted(name, data, frame, in_buckets):
    options = data.draw(options_of(name))
    in_buckets &= "q" in options or (
        REDUCTIONS[name]
        .methods.get(options.get("method"), next(iter(REDUCTIONS[name].methods.values())))
        .reads_buckets
    )
    table = run(name, frame, options, in_buckets)
    if not isinstance(table, pd.DataFrame) or "estimate" not in table:
        return
    ok = table[table["status"] == "ok"]
    assert np.isfinite(ok["estimate"]).all()
    if name == "alerts":
        judged = table.dropna(subset="pvalue")
        inside = judged["estimate"].between(judged["lower"], judged["upper"])
        assert (inside | judged["alert"]).all()
    else:
        assert not ((ok["estimate"] < ok["lower"]) | (ok["estimate"] > ok["upper"])).any()
    if in_buckets:
        frame = frame.assign(value=frame["value"].abs())
    assert_certain(name, table, frame, options)
    if (
        in_buckets
        and name == "quantile"
        and not options.keys() & {"weights", "censored", "cap", "floor"}
    ):
        assert_within_the_edges(table, frame, options)
    recorded = in_buckets or options.keys() & {"counts", "weights", "cluster", "censored"}
    if recorded or name not in (
        "mean",
        "describe",
        "alerts",
        "sum",
        "quantile",
        "exceedance_probability",
    ):
        return
    # The oracle allows for no dependence, so neither may the call.
    takes = (
        "dependence"
        in REDUCTIONS[name]
        .methods.get(options.get("method"), next(iter(REDUCTIONS[name].methods.values())))
        .supports
    )
    table = run(name, frame, options | ({"dependence": 0} if takes else {}), False)
    levels = np.ravel(options.get("q", options.get("x", np.nan)))
    for time, values in frame["value"].dropna().groupby(lambda time: time.floor("h")):
        values = values.clip(options.get("floor"), options.get("cap")).to_numpy()
        assert_not_refuted(name, table.loc[[time]], values, levels, options)


@seed(SEED)
@SETTINGS
@given(frame=frames(), option=st.sampled_from([None, "counts", "weights", "censored"]))
def test_the_quantiles_of_a_distribution_rise(frame, option):
    given = {} if option is None else {option: frame[option]}
    model = outcome(lambda: frame["value"].heavytail.distribution(**given))
    if model is not None:
        levels = model.ppf(np.linspace(0.001, 0.999, 3000))
        assert (levels[1:] >= levels[:-1]).all()
