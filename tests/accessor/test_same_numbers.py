"""However numbers are stored, they give one result. No trusted interval is a single point."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pint_pandas
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tailaccessor.backends.xarray.results import HOLDS_ANY_UNIT
from tailaccessor.catalog import REDUCTIONS
from tests.calls import EVERY_METHOD, call
from tests.checks import limits, with_warning
from tests.seeds import generator

BACKENDS = {
    "series": lambda one: one,
    "frame": pd.Series.to_frame,
    "groups": lambda one: one.groupby(one.index % 2),
    "windows": lambda one: one.rolling(len(one) - 1),
    "array": lambda one: xr.DataArray(one.to_numpy()),
    "dask": lambda one: dd.from_pandas(one, 2).groupby(dd.from_pandas(one, 2).index % 2),
}
TYPES = {
    "float32": lambda one: one.astype("float32"),
    "Arrow": lambda one: one.astype("float32[pyarrow]"),
    "Decimal": lambda one: pd.Series([Decimal(x) for x in one], dtype=object),
}
FEW = [name for name in BACKENDS if name != "dask"]  # dask turns objects into text


def table(name, method, backend, **options):
    result = call(backend.heavytail, name, method, **options)
    result = result.compute(scheduler="sync") if hasattr(result, "compute") else result
    return {field: np.ravel(result[field]) for field in result.keys()}  # noqa: SIM118


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), EVERY_METHOD)
def test_every_type_gives_what_its_copy_in_float64_gives(rng, name, method):
    values = pd.Series((1 + rng.pareto(2, 300)).astype("float32"), dtype=float)
    capped = "cap" in REDUCTIONS[name].methods[method].supports
    options = {"cap": 7.3} if capped else {}
    values = values.clip(upper=float(np.float32(7.3))) if capped else values
    for kind, convert in TYPES.items():
        backend = BACKENDS[rng.choice(FEW if kind == "Decimal" else list(BACKENDS))]
        expected, found = (
            table(name, method, backend(one), **options) for one in (values, convert(values))
        )
        for field, numbers in expected.items():
            assert pd.Series(found[field]).equals(pd.Series(numbers)), (kind, field)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), EVERY_METHOD)
@given(
    st.integers(0, 1000),
    st.sampled_from(FEW),
    st.sampled_from([60, 400]),
    st.sampled_from([1, 1000]),
)
def test_no_trusted_interval_of_continuous_values_is_a_point(
    name, method, stream, backend, n, heavy
):
    rng = generator(stream)
    values = pd.Series(rng.pareto(rng.choice([1.2, 3, 20]), n) * rng.choice([10, 100]))
    weighs = "weights" in REDUCTIONS[name].methods[method].supports and name != "return_period"
    options = {"weights": np.where(rng.random(n) < 0.1, heavy, 1)} if weighs else {}
    found = table(name, method, BACKENDS[backend](values), **options)
    if "lower" in found:
        trusted = np.isin(found["status"].astype(str), ["ok", "0"])
        assert not (trusted & (found["lower"] == found["upper"]) & (found["upper"] != np.inf)).any()


@pytest.mark.parametrize("backend", ["series", "groups", "array", "dask"])
def test_single_precision_values_meet_their_cap_floor_and_level(rng, backend):
    values = pd.Series(np.clip(0.2 * rng.standard_t(2, 4000), -0.7, 0.7))
    for name, arguments, options in (
        ("quantile", (0.999,), {"cap": 0.7}),
        ("quantile", (0.001,), {"floor": -0.7}),
        ("exceedance_probability", (-0.7,), {}),
        ("mean", (), {"cap": 0.7, "floor": -0.7}),
    ):
        exact, single = (
            table(name, None, BACKENDS[backend](one), arguments=arguments, **options)["upper"]
            for one in (values, values.astype("float32"))
        )
        assert single.astype(float) == approx(exact.astype(float), rel=1e-3)


@pytest.mark.parametrize("lazy", [False, True])
def test_infinity_under_a_cap_is_at_the_cap(pareto, lazy):
    logged = pareto.where(pareto < 9, np.inf)
    logged = dd.from_pandas(logged, 3) if lazy else logged
    for name, arguments in (("mean", ()), ("quantile", (0.999,))):
        found = table(name, None, logged, arguments=arguments, cap=9)
        assert found["upper"][0] == approx(
            call(pareto.heavytail, name, arguments=arguments, cap=9)["upper"]
        )
    assert (-pareto).where(pareto < 9, -np.inf).heavytail.mean(floor=-9) == approx(
        -pareto.heavytail.mean(cap=9)
    )


def test_decimals_among_integers_and_as_amounts(pareto):
    money = pareto.round(2).map(lambda x: Decimal(str(x))).reindex(range(4000)).fillna(0)
    assert money.heavytail.layer(Decimal(2), Decimal("5.5")) == money.astype(float).heavytail.layer(
        2, 5.5
    )


def test_quantities_keep_their_unit(pareto):
    mm, expected = pint_pandas.PintType.ureg.mm, pareto.heavytail.mean()
    assert pareto.astype("pint[mm]").heavytail.mean() == expected * mm
    assert pareto.astype("pint[mm]").to_frame().heavytail.mean().tolist() == [expected * mm]
    assert pareto.astype("pint[mm]").groupby(pareto.index % 2).heavytail.mean().dtype.units == mm
    fields = xr.DataArray(pareto.to_numpy() * mm).heavytail.mean(ci=0.9)
    assert fields["estimate"].data == expected * mm
    assert isinstance(fields["xi"].data, np.ndarray)


def test_a_sum_of_durations_past_292_years(pareto):
    hours = pd.to_timedelta(1000 * pareto, "h")
    days = (1000 * pareto).heavytail.sum(ci=0.9)
    assert hours.heavytail.sum(ci=0.9)["lower"].days == approx(days["lower"] / 24, rel=1e-5)
    assert dd.from_pandas(hours, 2).heavytail.sum().compute() == hours.heavytail.sum()
    if HOLDS_ANY_UNIT:
        assert hours.to_xarray().heavytail.sum().values == hours.heavytail.sum().to_numpy()
    with_warning("292 years", hours.to_xarray().chunk().heavytail.sum().compute)


def test_counts_past_the_largest_integer_are_refused(pareto):
    with pytest.raises(ValueError, match=r"add up to more than.*weights="):
        pareto.heavytail.mean(counts=np.full(3000, 1e17))
    found = pareto.heavytail.mean(counts=np.full(3000, 1e14), ci=0.9, method="sample")
    assert limits(found) == approx(pareto.mean())


@pytest.mark.parametrize(
    ("text", "value"),
    [("\u2212300", -300), ("(300.50)", -300.5), ("300-", -300), ("($1,200.50)", -1200.5)],
)
def test_the_advice_on_text_keeps_the_sign(text, value):
    column = pd.Series([text, "20"])
    with pytest.raises(TypeError) as caught:
        column.heavytail.mean()
    advice = str(caught.value)
    code = advice[advice.index("pd.to_numeric(column") : advice.rindex(", or leave")]
    assert eval(code).tolist() == [value, 20]


@pytest.mark.parametrize("backend", ["series", "array"])
def test_text_among_weights_is_shown(pareto, backend):
    with pytest.raises(TypeError, match=r"weights.*'1,200'.*thousands"):
        BACKENDS[backend](pareto).heavytail.mean(weights=np.array(["2"] * 2999 + ["1,200"], object))
