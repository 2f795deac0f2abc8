"""Each plot draws what its estimate gives with the same options."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import stats

from tailaccessor.accessor import HeavyTailAccessor, PlotAccessor
from tests.plot.reading import line, texts


@pytest.fixture
def frame(pareto, rng):
    columns = {
        "weights": rng.uniform(1, 9, 900),
        "counts": rng.integers(1, 4, 900),
        "cluster": np.arange(900) // 3,
        "censored": rng.random(900) < 0.1,
    }
    table = pareto[:900].to_frame().assign(**columns)
    return table.set_axis(pd.date_range("2000", periods=900, name="time"))


@pytest.mark.parametrize(
    "name", ["mean", "alerts", "compare", "quantile", "return_level", "stability", "acf"]
)
def test_no_option_is_missing(name):
    own, drawn = (
        inspect.signature(getattr(one, name)) for one in (HeavyTailAccessor, PlotAccessor)
    )
    assert own.parameters.keys() - drawn.parameters.keys() <= {"keep_attrs", "period"}


@pytest.mark.parametrize("option", ["weights", "counts", "cluster", "censored"])
def test_the_curves_are_the_estimates(option, frame):
    given, bins = {option: option}, frame.resample("300D")["size"].heavytail
    assert line(bins.plot.mean(**given), "estimate").get_ydata() == approx(bins.mean(**given))
    drawn = line(bins.plot.quantile(0.99, **given), "estimate").get_ydata()
    assert drawn == approx(bins.quantile(0.99, **given))

    shuffled = frame.sample(frac=1, random_state=0)
    array = shuffled.to_xarray().set_coords(option)["size"].heavytail
    period = 5000 if option == "weights" else "5000 years"
    level = frame.heavytail.return_level(period, "size", **given)
    shape = frame.heavytail.fit("size", k=90, **given)["xi"]
    for plots, dim in ((bins.plot, None), (shuffled.heavytail.plot, "size"), (array.plot, None)):
        curve = line(plots.return_level(dim, longest=5000, **given), "estimate")
        assert curve.get_ydata()[-1] == approx(level)
        path = line(plots.stability("shape", dim, k=[90], **given), "estimate")
        assert path.get_ydata() == approx([shape])


def test_the_mean_of_one_series_keeps_each_weight_with_its_value(frame):
    ax = frame.sample(frac=1, random_state=0).heavytail.plot.mean("size", weights="weights")
    x, y = line(ax, "sample mean").get_data()
    read = frame.iloc[: int(x[-1]) + 1]
    assert y[-1] == approx(np.average(read["size"], weights=read["weights"]))
    counted = frame.heavytail.plot.mean("size", counts="counts")
    assert line(counted, "estimate").get_xdata() == approx(
        [frame.heavytail.mean("size", counts="counts")]
    )


@pytest.mark.parametrize("name", ["qq", "pp", "survival"])
def test_counts_give_the_picture_of_the_repeated_rows(name, frame):
    sizes, counts = frame["size"][:400].reset_index(drop=True), frame["counts"].to_numpy()[:400]
    counted = getattr(sizes.heavytail.plot, name)(counts=counts, threshold=3)
    repeated = getattr(sizes.repeat(counts).heavytail.plot, name)(threshold=3)
    assert counted.lines[0].get_xydata() == approx(repeated.lines[0].get_xydata(), rel=1e-5)


def test_censored_values_give_kaplan_and_meiers_curve(frame):
    sizes, flags = frame["size"], frame["censored"]
    x, y = line(sizes.heavytail.plot.survival(censored=flags), "data").get_data()
    known = stats.ecdf(stats.CensoredData.right_censored(sizes, flags)).sf
    assert len(x) == (~flags).sum()
    assert y == approx(known.evaluate(np.nextafter(x, 0)))


def test_weighted_points_lie_on_the_populations_curve(rng):
    sizes = pd.Series(1 + rng.pareto(2, 100_000))
    chance = np.minimum(sizes / 100, 1)
    kept = rng.random(len(sizes)) < chance
    x, y = line(sizes[kept].heavytail.plot.survival(weights=1 / chance[kept]), "data").get_data()
    assert y[x < 10] == approx(x[x < 10] ** -2, rel=0.35)


@pytest.mark.parametrize("sign", [1, -1])
def test_peaks_stay_in_the_frame(sign, pareto):
    sizes = sign * pareto.set_axis(pd.date_range("2000", periods=3000, freq="min"))
    sizes.iloc[2400:2450] *= 1000
    bins = sizes.resample("50min").heavytail
    for ax, table in ((bins.plot.mean(), bins.mean(ci=0.9)), (bins.plot.alerts(), bins.alerts())):
        low, high = ax.get_ylim()
        assert table["estimate"].between(low, high).all()
        assert line(ax, "estimate").get_ydata()[48] == approx(table["estimate"].iloc[48])
        assert ax.get_yscale() == ("log" if sign > 0 else "symlog")
    ax = sizes.heavytail.plot.stability(method="pot", tail="upper" if sign > 0 else "lower")
    path = sizes.heavytail.stability(method="pot")["estimate"]
    assert path[np.isfinite(path)].between(*ax.get_ylim()).all()


def test_each_station_gets_its_curve(rng):
    days = pd.date_range("2000", periods=2000, name="time")
    rain = pd.DataFrame(rng.pareto(5, (2000, 3)) * [1, 5, 0], days, pd.Index([*"abc"], name="site"))
    stacked, levels = rain.stack(), rain.heavytail.return_level("100 years")
    array = stacked.to_xarray()
    for backend in (rain, stacked, stacked.groupby("site"), array, array.resample(time="YS")):
        ax = backend.heavytail.plot.return_level()
        for site in "ab":
            assert line(ax, site).get_xydata()[-1] == approx([100, levels[site]])
        assert "c has no fit (light)" in texts(ax)
    pooled = array.heavytail.plot.return_level(["time", "site"], longest=100)
    curve = line(pooled, "estimate, pooled over site")
    assert curve.get_ydata()[-1] == approx(array.heavytail.return_level("100 years").item())
    with pytest.warns(match="drawn as one sample"):
        array.rename(time="day").drop_vars("day").heavytail.plot.return_level()
    many = pd.DataFrame(rng.pareto(5, (300, 12))).heavytail.plot.return_level()
    assert (len(many.lines), texts(many)) == (12, "estimate for each of 12 series")


def test_stations_too_short_for_a_fit_are_pooled_with_a_warning(pareto):
    grid = xr.DataArray(pareto.to_numpy().reshape(10, 300), dims=["time", "cell"])
    for backend in (pareto.groupby(pareto.index // 10), grid):
        with pytest.warns(match="drawn as one sample"):
            ax = backend.heavytail.plot.return_level(longest=1e4)
        assert line(ax, "estimate").get_ydata()[-1] == approx(pareto.heavytail.return_level(1e4))
    with pytest.raises(ValueError, match="no fit to draw"):
        grid.heavytail.plot.return_level("time")


def test_a_plot_warns_once(pareto):
    coded = pareto.where(pareto.index % 100 > 0, -9999).groupby(pareto.index // 500)
    with warnings.catch_warnings(record=True, action="always") as caught:
        coded.heavytail.plot.mean()
    assert [(one.filename, str(one.message).count("NaN")) for one in caught] == [(__file__, 1)]


def test_a_low_quantile_of_censored_values(frame):
    low = frame.heavytail.quantile(0.3, "size", censored="censored")
    assert low == frame.heavytail.quantile(0.3, "size", censored="censored", ci=0.9)["estimate"]
