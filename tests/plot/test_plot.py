import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor.datasets import web_traffic
from tests.plot.reading import line

SINGLE = ["stability", "hill", "mean_excess", "qq", "pp", "survival", "acf", "mean", "return_level"]


@pytest.mark.parametrize("name", SINGLE)
@pytest.mark.parametrize("kind", ["series", "array", "durations", "windows"])
def test_each_plot_draws_on_the_given_axes(name, kind, pareto):
    values = pareto[:900].set_axis(pd.date_range("2000", periods=900, freq="min", name="time"))
    backends = {
        "series": values,
        "array": values.to_xarray(),
        "durations": pd.to_timedelta(values, unit="s"),
        "windows": values.resample("2h"),
    }
    figure, ax = plt.subplots()
    assert (
        getattr(backends[kind].heavytail.plot, name)(
            ax=ax, figsize=(7, 3), title="Sizes", color="green", label="mine"
        )
        is ax
    )
    assert (ax.get_title(), line(ax, "mine").get_color()) == ("Sizes", "green")
    assert figure.get_size_inches().tolist() == [7, 3]
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    figure.canvas.draw()


def test_qq_and_survival_show_the_fit(pareto):
    fit = pareto.heavytail.fit(k=100)
    x, y = line(pareto.heavytail.plot.qq(k=100), "100 beyond").get_data()
    assert y == approx(pareto.nlargest(100).to_numpy())
    assert x == approx(
        stats.genpareto.isf(np.arange(1, 101) / 101, fit["xi"], fit["threshold"], fit["scale"])
    )
    ax = (-pareto).to_xarray().assign_attrs(units="kB").heavytail.plot.survival(k=100, tail="lower")
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlabel()) == (
        "log",
        "log",
        "size [kB] (lower tail)",
    )
    assert ax.xaxis.get_major_formatter()(10) == "-10"
    assert line(ax, "threshold").get_xdata()[0] == approx(fit["threshold"])


def test_the_chosen_threshold_is_marked(pareto):
    assert (
        line(pareto.heavytail.plot.hill(), "threshold").get_xdata()[0]
        == pareto.heavytail.tail_index(ci=0.9)["n_tail"]
    )


def test_windows_show_gaps_and_open_ends():
    sizes = web_traffic(days=1, per_window=300)["bytes"]
    for windows in (sizes.resample("10min"), sizes.to_xarray().resample(time="10min")):
        main, counts, _, _ = windows.heavytail.plot.mean(panels=True)
        table = sizes.resample("10min").heavytail.mean(ci=0.95)
        assert np.isnan(line(main, "estimate").get_ydata()).sum() == 15
        assert len(line(main, "infinite").get_xdata()) == np.isinf(table["upper"]).sum() > 0
        assert np.nanmax(counts.get_lines()[0].get_ydata()) == table["n"].max()
        assert main.get_ylim()[1] < 3 * sizes.resample("10min").mean().max()


def test_groups_are_named(pareto):
    frame = pareto.to_frame().assign(arm=np.tile(["$a_", "b$"], 1500))
    for as_index in (True, False):
        ax = frame.groupby("arm", as_index=as_index).heavytail.plot.mean("size")
        assert len(ax.get_yticklabels()) == 2
        ax.figure.canvas.draw()
    with pytest.raises(TypeError, match="name it"):
        frame.groupby("arm").heavytail.plot.mean()


def test_pages(pareto, rng):
    assert all(
        ax.get_lines() and ax.get_title()
        for ax in pareto.heavytail.plot.diagnostics(ax=plt.subplots()[1]).flat
    )
    assert len(pareto.heavytail.arma_order(max_ar=1, max_ma=1).plot()[2].texts) == 4
    assert (
        len(line(pd.Series(rng.pareto(2, 200_000)).heavytail.plot.survival(), "data").get_xdata())
        < 2500
    )
    with pytest.raises(ValueError, match="no fit to draw"):
        pareto[:10].heavytail.plot.qq()


def test_a_borrowed_band_has_no_open_ends():
    windows = web_traffic(days=1, per_window=300)["bytes"].resample("10min").heavytail
    ax, table = windows.plot.mean(borrow=True), windows.mean(ci=0.95, borrow=True)
    assert not any(one.get_label().startswith("infinite") for one in ax.get_lines())
    assert np.nanmax(line(ax, "estimate").get_ydata()) == approx(table["estimate"].max())


@pytest.mark.parametrize("relative", [False, True])
def test_differences_are_drawn_with_their_limits(relative, pareto):
    arms = pareto.groupby(np.tile(["A", "B", "C"], 1000)).heavytail
    ax, table = arms.plot.compare(borrow=True, relative=relative), arms.compare(borrow=True)
    ends = table[["ratio_lower", "ratio_upper"]] - 1 if relative else table[["lower", "upper"]]
    drawn = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert drawn == approx(ends.to_numpy())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["B", "C"]
    means = pareto.groupby(np.tile(["A", "B", "C"], 1000)).mean().to_numpy()
    plain = line(ax, "plain change" if relative else "plain difference").get_xdata()
    assert plain == approx(means[1:] / means[0] - 1 if relative else means[1:] - means[0])


def test_the_estimate_less_the_sample_mean(pareto):
    groups = pareto.groupby(pareto.index // 150)
    ax = groups.heavytail.plot.mean(difference=True)
    curve = next(line for line in ax.lines if line.get_label() == "estimate")
    drawn, gap = curve.get_ydata(), groups.heavytail.mean() - groups.mean()
    assert np.median(drawn) == pytest.approx(gap.median())
    assert ax.get_ylabel() == "estimate less sample mean of size"


def test_stability_takes_an_order_and_an_accepted_shape(pareto):
    for of, options in (
        ("tail_index", {"method": "srcen", "order": 2}),
        ("tail_constant", {"xi": 0.7}),
    ):
        drawn = pareto.heavytail.plot.stability(of, **options).lines[0].get_ydata()
        table = pareto.heavytail.stability(of, **options)
        assert np.median(drawn) == pytest.approx(table["estimate"].median())


def test_a_cap_and_a_borrowed_tail_are_named(pareto):
    ax = pareto.groupby(pareto.index // 150).heavytail.plot.mean(cap=2000, borrow=True)
    assert ax.get_ylabel() == "mean of size, capped at 2,000"
    assert line(ax, "estimate").get_label() == "estimate with a borrowed tail"


def test_stability_against_the_threshold(pareto):
    ax = pareto.heavytail.plot.stability("shape", against="threshold", k=[50, 100], threshold=9)
    assert line(ax, "estimate").get_xdata() == approx(pareto.nlargest(101).to_numpy()[[50, 100]])
    assert line(ax, "threshold").get_xdata()[0] == 9
    with pytest.raises(ValueError, match="has no threshold"):
        pareto.heavytail.plot.stability("tail_index", method="srcen", against="threshold")


@pytest.mark.parametrize(
    ("method", "freq", "sign"), [("gpd", "D", 1), ("gpd", "D", -1), ("gev", "YS", 1)]
)
def test_return_levels(method, freq, sign, pareto):
    n, options = (
        3000 if freq == "D" else 60,
        {"method": method, "tail": "upper" if sign > 0 else "lower"},
    )
    values = sign * pareto[:n].set_axis(pd.date_range("1950", periods=n, freq=freq))
    ax = values.heavytail.plot.return_level(longest=200, **options)
    x, y = line(ax, "estimate").get_data()
    assert (x[-1], y[-1]) == approx((200, values.heavytail.return_level("200 years", **options)))
    years = (n + 1) / (365.25 if freq == "D" else 1)
    assert line(ax, "observed").get_xydata()[0] == approx(
        [years, sign * (sign * values).max()], rel=1e-3
    )


@pytest.mark.parametrize("q", [0.02, 0.98])
def test_breaches_are_judged_by_earlier_values_only(q, rng):
    returns = pd.Series(rng.standard_t(4, 1200), pd.date_range("2000", periods=1200, name="time"))
    risk = returns.rolling(300).heavytail.quantile(q).shift()
    breached = returns[(returns - risk) * (q - 0.5) > 0]
    for windows in (returns.rolling(300), returns.to_xarray().rolling(time=300)):
        marks = line(windows.heavytail.plot.quantile(q), f"{len(breached)} breaches, 18.0 expected")
        assert marks.get_ydata() == approx(breached.to_numpy())
    bins = returns.resample("200D").heavytail
    assert line(bins.plot.quantile(q), "estimate").get_ydata() == approx(
        bins.quantile(q).to_numpy()
    )
    with pytest.raises(TypeError, match="windows or groups"):
        returns.heavytail.plot.quantile(q)


def test_smoothed_quantiles_stand_beside_the_plain_ones(rng):
    values = pd.Series(rng.lognormal(size=4000), name="ms")
    groups = values.where(~(values.index // 200).isin([3, 5])).groupby(values.index // 200)
    ax = groups.heavytail.plot.quantile(0.99, smooth=True)
    expected = groups.heavytail.quantile([0.5, 0.99], smooth=True).unstack()
    assert line(ax, "smoothed estimate").get_ydata() == approx(expected[0.99], nan_ok=True)
    assert line(ax, "sample 99% quantile").get_ydata() == approx(groups.quantile(0.99), nan_ok=True)
    lone = [one.get_xdata().tolist() for one in ax.lines if one.get_marker() == "_"]
    assert lone == [[4]]  # between two empty groups
    cells = values.to_xarray().coarsen(index=200).heavytail
    for drawn, table in (
        (groups.heavytail, expected),
        (cells, cells.quantile([0.5, 0.99], smooth=True).to_series().unstack("quantile")),
    ):
        ax = drawn.plot.quantile([0.5, 0.99], smooth=True)
        for q in (0.5, 0.99):
            assert line(ax, f"{q:.0%} quantile").get_ydata() == approx(table[q], nan_ok=True)


def test_comparisons_and_alerts_of_a_quantile_name_it(rng):
    values = pd.Series(rng.lognormal(size=6000), pd.date_range("2025", periods=6000, freq="3s"))
    arms = values.rename("ms").groupby(np.arange(6000) % 2)
    ax, plain = arms.heavytail.plot.compare(q=0.99, relative=True), arms.quantile(0.99)
    assert ax.get_xlabel() == "99% quantile of ms: change from the baseline"
    assert line(ax, "plain change").get_xdata() == approx([plain[1] / plain[0] - 1])
    bins = values.rename("ms").resample("10min")
    ax = bins.heavytail.plot.alerts(q=0.99, empirical=True)
    assert ax.get_ylabel() == "99% quantile of ms"
    assert line(ax, "sample 99% quantile").get_ydata() == approx(bins.quantile(0.99))
