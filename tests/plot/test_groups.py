"""Plots of many groups and of effects can be read."""

from itertools import pairwise

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from pytest import approx

from tests.plot.reading import line, texts


def rows_of(rng, **sizes):
    """Forty values in each cell. The key ``month`` is ordered, and the others are names."""
    levels = [
        range(size) if key == "month" else [f"{key} {one}" for one in range(size)]
        for key, size in sizes.items()
    ]
    cells = pd.MultiIndex.from_product(levels, names=list(sizes))
    values = rng.lognormal(rng.normal(0, 0.3, len(cells)).repeat(40))
    return pd.Series(values, cells.repeat(40), name="delay").groupby(list(sizes))


def labels(ax):
    """Those of the rows, from the top down. None may touch the next."""
    ax.figure.canvas.draw()
    boxes = [one.get_window_extent() for one in ax.get_yticklabels()]
    assert all(above.y0 >= below.y1 - 1 for above, below in pairwise(boxes))
    return [one.get_text() for one in ax.get_yticklabels()]


def test_names_are_rows_sorted_by_their_estimates(rng):
    groups = rows_of(rng, town=60)
    ax = groups.heavytail.plot.mean(smooth=True)
    expected = groups.heavytail.mean(smooth=True).sort_values(ascending=False)
    assert labels(ax) == list(expected.index)
    assert line(ax, "smoothed").get_xdata() == approx(expected.to_numpy())
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)


def test_of_hundreds_only_the_extremes_are_drawn(rng):
    groups = rows_of(rng, town=300)
    ax = groups.heavytail.plot.quantile(0.9, smooth=True)
    names = groups.heavytail.quantile(0.9, smooth=True).sort_values(ascending=False).index
    assert labels(ax) == [*names[:20], *names[-20:]]
    assert "20 highest and the 20 lowest of 300" in texts(ax)


def test_a_few_series_each_get_a_colour(rng):
    groups = rows_of(rng, carrier=3, month=8)
    ax, expected = groups.heavytail.plot.mean(smooth="all"), groups.heavytail.mean(smooth="all")
    curves = [line(ax, f"carrier {one}") for one in range(3)]
    assert len({curve.get_color() for curve in curves}) == 3
    for curve in curves:
        assert list(curve.get_xdata()) == list(range(8))
        assert curve.get_ydata() == approx(expected[curve.get_label()].to_numpy())
    ax.figure.canvas.draw()
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)


def test_more_series_each_get_a_panel_unless_the_axes_are_given(rng):
    groups = rows_of(rng, month=6, carrier=5)
    expected = groups.heavytail.mean(smooth="all").unstack()
    panels = groups.heavytail.plot.mean(smooth="all").figure.axes
    assert [one.get_title() for one in panels] == list(expected)
    for panel in panels:
        assert line(panel, "smoothed").get_ydata() == approx(expected[panel.get_title()].to_numpy())
    own = plt.subplots()[1]
    assert groups.heavytail.plot.mean(smooth="all", ax=own).figure.axes == [own]
    assert "no room for their intervals" in texts(own)


def test_effects_have_a_panel_for_each_key(rng):
    groups = rows_of(rng, carrier=4, month=24)
    table, (carriers, months) = groups.heavytail.effects(), groups.heavytail.plot.effects()
    expected = table.loc["carrier", "estimate"].sort_values(ascending=False)
    assert labels(carriers) == list(expected.index)
    assert line(carriers, "effect").get_xdata() == approx(expected.to_numpy())
    assert line(months, "effect").get_ydata() == approx(table.loc["month", "estimate"].to_numpy())
    assert carriers.get_xscale() == months.get_yscale() == "log"


def test_few_ordered_effects_keep_their_order(rng):
    assert labels(rows_of(rng, month=6).heavytail.plot.effects()) == list("012345")
    with pytest.raises(ValueError, match="no groups"):
        pd.Series([], dtype=float).groupby(level=0).heavytail.plot.effects()
