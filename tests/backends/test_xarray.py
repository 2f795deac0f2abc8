import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tailaccessor.backends import private
from tests.checks import no_compute
from tests.seeds import generator


@pytest.fixture(scope="module")
def cube():
    rng = generator()
    times = pd.date_range("2000", periods=500).delete(slice(100, 170))
    coords = {
        "y": ("y", [10.0, 20, 30], {"units": "degrees"}),
        "time": times,
        "x": [1, 2, 3, 4],
        "zone": (("y", "x"), rng.integers(0, 2, (3, 4))),
        "height": 2.0,
    }
    values = rng.pareto(2.5, (3, 430, 4))
    return xr.DataArray(
        np.where(values > 0.02, values, np.nan), coords, ["y", "time", "x"], "rain", {"units": "mm"}
    )


BACKENDS = {
    "all": (lambda data: data, ()),
    "time": (lambda data: data, ("time",)),
    "space": (lambda data: data, (["x", "y"],)),
    "seasons": (lambda data: data.groupby("time.season"), ()),
    "seasons and x": (lambda data: data.groupby("time.season"), (["time", "x"],)),
    "seasons and all": (lambda data: data.groupby("time.season"), (...,)),
    "zones": (lambda data: data.groupby("zone"), ()),
    "bins": (lambda data: data.groupby_bins("x", [-5, 0, 2, 9]), ()),
    "resample": (lambda data: data.resample(time="MS"), ()),
    "rolling": (lambda data: data.rolling(time=40, min_periods=35), ()),
    "centred": (lambda data: data.rolling(time=6, center=True), ()),
    "rolling in two": (lambda data: data.rolling(time=5, x=2, min_periods=3), ()),
    "coarsen": (lambda data: data.coarsen(time=43), ()),
    "trim": (lambda data: data.coarsen(time=100, x=3, boundary="trim", side="right"), ()),
    "pad": (lambda data: data.coarsen(time=100, y=2, boundary="pad"), ()),
}


def assert_like_native(ours, native):
    xr.testing.assert_allclose(ours, native)
    xr.testing.assert_identical(xr.zeros_like(ours), xr.zeros_like(native))


@pytest.mark.parametrize("keep_attrs", [None, True, False])
@pytest.mark.parametrize("name", BACKENDS)
def test_labels_are_the_native_ones(cube, name, keep_attrs):
    make, dim = BACKENDS[name]
    dataset = xr.Dataset(
        {"rain": cube, "wind": 2 * cube.isel(x=0).variable, "area": cube["zone"].variable * 1.5},
        attrs={"title": "t"},
    )
    if name == "resample":  # xarray blanks a variable without time in empty bins
        dataset = dataset.drop_vars("area")
    for data in (
        (cube, dataset)
        if name not in ("zones", "bins", "rolling in two")
        else (cube, dataset[["rain"]])
    ):
        ours = make(data).heavytail.mean(*dim, method="sample", keep_attrs=keep_attrs)
        native = make(data).mean(*dim, keep_attrs=keep_attrs)
        if keep_attrs is False:  # xarray's versions differ on the attributes of coordinates
            xr.testing.assert_allclose(ours, native)
            assert ours.attrs == {}
        else:
            assert_like_native(ours, native)


@pytest.mark.parametrize("chunks", [{"time": 77}, {"time": 200, "x": 3, "y": 1}], ids=str)
@pytest.mark.parametrize("name", BACKENDS)
def test_chunked_data_stay_lazy_and_agree(cube, name, chunks):
    make, dim = BACKENDS[name]
    small = cube.isel(y=[0, 1]) if "rolling" in name else cube
    chunked = small.copy(data=small.chunk(chunks).data)
    with no_compute():
        lazy = make(chunked).heavytail.quantile([0.5, 0.99], *dim, ci=0.9, method="weissman")
    assert all(variable.chunks is not None for variable in lazy.values())
    eager = make(small).heavytail.quantile([0.5, 0.99], *dim, ci=0.9, method="weissman")
    xr.testing.assert_allclose(lazy.compute(), eager)
    assert {name: field.dtype for name, field in lazy.items()} == {
        name: field.dtype for name, field in eager.items()
    }


def test_two_groupers(cube):
    if tuple(map(int, xr.__version__.split(".")[:2])) < (2024, 9):
        pytest.skip("this xarray groups by one variable only")
    groups = cube.groupby(["time.season", "zone"])
    xr.testing.assert_allclose(groups.heavytail.mean(method="sample"), groups.mean())


def test_fields_round_trip_through_netcdf(cube, tmp_path):
    for data in (cube, xr.Dataset({"rain": cube, "wind": 2 * cube})):
        result = data.resample(time="2MS").heavytail.mean(ci=0.9, keep_attrs=True)
        result.to_netcdf(tmp_path / "result.nc")
        with xr.open_dataset(tmp_path / "result.nc") as stored:
            xr.testing.assert_identical(stored.load(), result)
        flags = result["status"].attrs
        assert (
            dict(zip(flags["flag_values"], flags["flag_meanings"].split(), strict=True))[1]
            == "light"
        )
        assert np.isinf(result["upper"]).any()
    assert result["variable"].values.tolist() == ["rain", "wind"]


def test_units_stay_only_where_they_are_true(cube):
    fields = cube.heavytail.mean("time", ci=0.9, keep_attrs=True)
    assert [name for name in fields if "units" in fields[name].attrs] == [
        "estimate",
        "lower",
        "upper",
        "threshold",
    ]
    assert "units" not in cube.heavytail.tail_index("time", keep_attrs=True).attrs


def test_cftime(rng):
    times = xr.date_range("0800", periods=1440, calendar="360_day", use_cftime=True)
    array = xr.DataArray(rng.pareto(3, 1440), {"time": times})
    assert_like_native(
        array.resample(time="YS").heavytail.mean(method="sample"), array.resample(time="YS").mean()
    )
    assert array.heavytail.return_level("3600D").item() == pytest.approx(
        array.heavytail.return_level(3600).item()
    )


def test_durations(cube):
    waits = (cube * 1e9).astype("m8[ns]")
    for data in (waits, waits.chunk(time=100)):
        found = data.heavytail.mean("time", ci=0.9)["estimate"] / np.timedelta64(1, "s")
        np.testing.assert_allclose(found, cube.heavytail.mean("time"), rtol=1e-6)


def test_mistakes(cube):
    with pytest.raises(ValueError, match="no dimension 'lat'"):
        cube.heavytail.mean("lat")
    with pytest.raises(TypeError, match="'rain' holds"):
        cube.astype(str).heavytail.mean()


def test_private_names(cube):
    data, (groups,) = private.xarray_groups(cube.resample(time="MS"))
    assert data.identical(cube)
    assert (groups.name, len(groups.labels), int(groups.codes[-1])) == ("time", 17, 16)


def test_real_stations_by_season(data):
    with xr.open_dataset(data / "ahccd_3stations_1950_2013.nc") as stations:
        seasons = stations["pr"].load().groupby("time.season")
    table = seasons.heavytail.mean(ci=0.95)
    np.testing.assert_allclose(table["estimate"], seasons.mean(), rtol=0.02)
    assert (table["upper"] < 1.3 * table["estimate"]).all()
    assert (seasons.heavytail.return_level("100 years") / seasons.max()).pipe(
        lambda r: ((r > 0.6) & (r < 1.7)).all()
    )


def test_real_grid_over_space(data):
    with xr.open_dataset(data / "stageiv_hourly_precip.nc") as grid:
        rain = next(array for array in grid.values() if array.ndim == 3).load()
    space = [dim for dim in rain.dims if dim != "time"]
    table = rain.heavytail.mean(space, ci=0.95)
    np.testing.assert_allclose(table["estimate"], rain.mean(space), rtol=0.02)
    assert np.isfinite(table["upper"]).all()


CORNERS = {
    "a dimension without labels": (lambda data: data.groupby("x"), {"dim": ...}),
    "another dimension": (lambda data: data.groupby("x"), {"dim": "y"}),
    "windows in two": (lambda data: data.rolling(x=2, y=3), {}),
    "coarse labels": (lambda data: data.coarsen(y=2), {"keep_attrs": False}),
}


@pytest.mark.parametrize("name", CORNERS)
def test_variables_that_lack_a_dimension(name, rng):
    variables = {"both": (("x", "y"), rng.random((3, 4))), "one": ("y", rng.random(4))}
    data = xr.Dataset(variables, {"y": ("y", np.arange(4.0), {"units": "m"})})
    cut, options = CORNERS[name]
    ours, theirs = cut(data).heavytail.mean(method="sample", **options), cut(data).mean(**options)
    xr.testing.assert_allclose(ours, theirs)
    xr.testing.assert_identical(ours.coords.to_dataset(), theirs.coords.to_dataset())


def test_a_private_name_without_a_fallback_names_the_versions(cube):
    resampled = cube.resample(time="MS")
    del resampled._dim
    with pytest.raises(RuntimeError, match=f"xarray {xr.__version__}"):
        resampled.heavytail.mean()
