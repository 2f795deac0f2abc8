"""Every method on every backend gives the numbers of a plain Series."""

import dask.dataframe as dd
import pandas as pd
import pytest
import xarray as xr

from tailaccessor import heavytail
from tailaccessor.core.status import STATUS_NAMES
from tests.calls import EVERY_METHOD, EVERY_REDUCTION, call
from tests.checks import assert_same
from tests.seeds import generator
from tests.simulation import laws

N = 240
_RNG = generator(1)
# Two days of clustered values. Every backend below has the second day as its last sample.
SERIES = pd.Series(
    laws.repeating(_RNG.pareto(2, 2 * N), 0.6, _RNG),
    pd.date_range("2000", periods=2 * N, freq="6min", name="time"),
    name="v",
)
FRAME = SERIES.to_frame().assign(day=SERIES.index.day)
ARRAY = SERIES.to_xarray()

BACKENDS = {
    "frame": lambda: SERIES[N:].to_frame(),
    "groupby": lambda: FRAME.groupby("day")["v"],
    "frame groupby": lambda: FRAME.groupby("day"),
    "resample": lambda: SERIES.resample("1D"),
    "rolling": lambda: pd.concat([SERIES[N - 1 : N], SERIES[N:]]).rolling(N, step=N),
    "array": lambda: ARRAY[N:],
    "dataset": lambda: ARRAY[N:].to_dataset(),
    "xarray groupby": lambda: ARRAY.groupby("time.day"),
    "xarray resample": lambda: ARRAY.resample(time="1D"),
    "xarray rolling": lambda: ARRAY[N - 1 :].rolling(time=N),
    "coarsen": lambda: ARRAY.coarsen(time=N),
    "chunked": lambda: ARRAY.chunk(time=100).resample(time="1D"),
    "dask groupby": lambda: dd.from_pandas(FRAME, npartitions=3).groupby("day")["v"],
    "dask resample": lambda: dd.from_pandas(SERIES, npartitions=3).resample("1D"),
}


def last_row(result):
    result = result.compute(scheduler="sync") if hasattr(result, "compute") else result
    if isinstance(result, xr.Dataset):
        row = pd.Series(
            {name: field.values.ravel()[-1] for name, field in result.items()}, dtype=object
        )
        row["status"] = STATUS_NAMES[row["status"]]
        return row
    return (result["v"] if result.columns.nlevels > 1 else result).iloc[-1]


def assert_as_alone(backend, name, method):
    found, alone = (
        last_row(call(heavytail(BACKENDS[backend]()), name, method)),
        call(SERIES[N:].heavytail, name, method),
    )
    assert found.index.tolist() == alone.index.tolist()
    assert_same(found, alone)


@pytest.mark.parametrize(("name", "method"), EVERY_REDUCTION)
@pytest.mark.parametrize("backend", BACKENDS)
def test_every_reduction_on_every_backend(backend, name, method):
    assert_as_alone(backend, name, method)


@pytest.mark.parametrize(("name", "method"), EVERY_METHOD)
@pytest.mark.parametrize("backend", ["rolling", "chunked", "dask resample"])
def test_every_method_on_each_family_of_backends(backend, name, method):
    assert_as_alone(backend, name, method)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_time_span_on_every_backend(backend):
    found = last_row(heavytail(BACKENDS[backend]()).return_level("10D", ci=0.9))
    assert found["estimate"] == pytest.approx(SERIES[N:].heavytail.return_level(10 * N))
