"""Windows that share a fit still equal their values taken alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailaccessor import heavytail
from tailaccessor.engine import moving
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.gpd import likelihood_region
from tailaccessor.samples import repeats
from tailaccessor.samples.windows import Windows

N = 900
DRAWS = {
    "heavy": lambda rng: rng.pareto(1.2, N),
    "two tails": lambda rng: rng.standard_t(2, N),
    "changing sign": lambda rng: np.linspace(-9, 5, N) + rng.pareto(2, N),
    "rounded": lambda rng: np.ceil(rng.choice([1, 8]) * rng.pareto(3, N)),
    "half zeros": lambda rng: rng.pareto(2, N) * (rng.random(N) < np.linspace(0.1, 0.7, N)),
    "piled": lambda rng: np.minimum(rng.pareto(1.5, N), 9),
    "constant": lambda rng: np.full(N, 0.1),
    "one huge": lambda rng: np.where(
        np.arange(N) == 300, rng.choice([1e30, -1e30, np.inf]), rng.pareto(2, N)
    ),
}
CALLS = [
    ("mean", {}),
    ("mean", {"tail": "upper", "k": 25}),
    ("pot_mean", {"tail_fraction": 0.1}),
    ("quantile", {"q": 0.995}),
    ("quantile", {"q": 0.86}),
    ("quantile", {"q": 0.002}),
    ("quantile", {"q": 0.01, "tail": "lower", "xi": 0.3}),
]


@pytest.mark.parametrize("draw", DRAWS)
@settings(max_examples=10)
@given(
    st.integers(0, 999),
    st.sampled_from(CALLS),
    st.sampled_from([240, 400, N]),
    st.sampled_from([0, 0.1]),
)
def test_each_window_is_its_values_alone(draw, seed, call, width, missing):
    rng, (name, options) = np.random.default_rng(seed), call
    values = pd.Series(DRAWS[draw](rng)).mask(rng.random(N) < missing)
    windows = values.rolling(width, min_periods=215).heavytail
    shared = getattr(windows, name)(**options)
    # With ci, no result is carried from one window to the next.
    each = getattr(windows, name)(ci=0.5, interval="wald", **options)["estimate"]
    np.testing.assert_allclose(shared, each, rtol=1e-8, atol=1e-12)
    last = int(rng.integers(500, N))
    if draw != "constant" and not np.isnan(shared[last]):  # alone, k= finds no tail there
        alone = getattr(heavytail(values[max(last + 1 - width, 0) : last + 1]), name)(**options)
        np.testing.assert_allclose(shared[last], alone, rtol=1e-8, atol=1e-12)


def test_few_windows_are_fitted_on_any_backend(pareto, monkeypatch):
    frame = pd.DataFrame({"v": pareto, "key": pareto.index % 2})
    cube = frame["v"].to_xarray().expand_dims(x=2)
    backends = (
        pareto.expanding(),
        frame.groupby("key")["v"].rolling(800),
        cube.rolling(index=1000, center=True),
    )
    fitted, sample = [], Segments.sample
    monkeypatch.setattr(
        Segments, "sample", lambda self, rows: fitted.append(len(rows)) or sample(self, rows)
    )
    shared = [backend.heavytail.quantile([0.99, 0.999]) for backend in backends]
    assert sum(fitted) < 0.6 * sum(one.size for one in shared)
    monkeypatch.setattr(moving, "shares_fits", lambda *_: False)
    for backend, result in zip(backends, shared, strict=True):
        np.testing.assert_allclose(result, backend.heavytail.quantile([0.99, 0.999]), rtol=1e-8)


WITH_LIMITS = [
    ("mean", {}),
    ("mean", {"interval": "posterior", "k": 20}),
    ("sum", {"method": "sample"}),
    ("quantile", {"q": [0.002, 0.5, 0.995]}),
    ("expected_shortfall", {"q": 0.05, "tail": "lower", "interval": "wald"}),
    ("fit", {}),
    ("tail_index", {"method": "gpd", "dependence": 2}),
]


@pytest.mark.parametrize(
    "draw",
    [name if name == "two tails" else pytest.param(name, marks=pytest.mark.slow) for name in DRAWS],
)
@pytest.mark.parametrize("call", WITH_LIMITS, ids=lambda call: call[0])
def test_windows_that_share_a_sort_give_all_fields_of_their_own(draw, call, rng, monkeypatch):
    values = pd.Series(DRAWS[draw](rng), pd.date_range("2020", periods=N, freq="s"))
    values.iloc[150:160], values.iloc[500:700] = np.nan, np.repeat(values.iloc[500:600].values, 2)
    windows = [values.rolling(300, min_periods=5), values.expanding()][rng.integers(2)]

    def fields():
        table = getattr(windows.heavytail, call[0])(ci=0.9, **call[1])
        return table.assign(status=table["status"].cat.codes).to_numpy(float)

    monkeypatch.setattr(Windows, "values", property(lambda _: pytest.fail("all were laid out")))
    shared = fields()
    monkeypatch.setattr(Segments, "as_windows", lambda self: self)
    monkeypatch.setattr(repeats, "_FEWEST_GROUPS", np.inf)
    np.testing.assert_allclose(shared, fields(), rtol=1e-6, atol=1e-9)


def test_windows_with_one_tail_share_its_likelihood_region(pareto, monkeypatch):
    rows, search = [], likelihood_region.position_at_drop
    monkeypatch.setattr(
        likelihood_region,
        "position_at_drop",
        lambda excesses, *more: rows.append(len(excesses.count) / 2) or search(excesses, *more),
    )
    pareto.rolling(1000).heavytail.quantile(0.999, ci=0.9)
    assert 0 < sum(rows) < 0.3 * (len(pareto) - 999)


def test_expanding_windows_that_would_take_minutes_are_refused(rng):
    values = pd.Series(rng.pareto(2, 200_001))
    with pytest.raises(ValueError, match=r"up to 200,000 rows.*step=100\)"):
        values.expanding().heavytail.mean(ci=0.9)
    for options in ({"cap": 50}, {"dependence": "auto"}):
        with pytest.raises(ValueError, match="up to 50,000 rows"):
            values[:50_001].expanding().heavytail.mean(ci=0.9, **options)
    advised = values[:1500].rolling(1500, min_periods=30, step=100).heavytail.mean(ci=0.9)
    every = values[:1500].expanding(30).heavytail.mean(ci=0.9)
    pd.testing.assert_frame_equal(advised, every[::100])
