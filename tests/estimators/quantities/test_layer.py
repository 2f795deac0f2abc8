from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

from tailaccessor import heavytail
from tests import oracles
from tests.checks import assert_interval, limits
from tests.simulation import laws, recording


def test_it_integrates_the_survival_function(pareto):
    threshold, excess = oracles.top(pareto.to_numpy(), 200)
    shape, scale = oracles.gpd_fit(excess)
    fitted = stats.genpareto(shape, threshold, scale)
    body = (pareto.clip(2, threshold) - 2).mean()
    for top in (50, 1e5, np.inf):
        # Over log x, since quad loses its way on so long a range.
        ends = np.log([threshold, min(top, 1e100)])
        beyond = integrate.quad(lambda t: fitted.sf(np.exp(t)) * np.exp(t), *ends)[0]
        expected = body + 200 / 3000 * beyond
        assert pareto.heavytail.layer(2, top - 2, k=200) == approx(expected, rel=1e-3)
    assert pareto.heavytail.layer(1e4, 1e4, k=200) == approx(
        integrate.quad(fitted.sf, 1e4, 2e4)[0] / 15, rel=1e-3
    )
    assert pareto.heavytail.layer(1.5, 1) == approx((pareto - 1.5).clip(0, 1).mean())
    assert pareto.heavytail.layer(0) == approx(pareto.heavytail.pot_mean())


@pytest.mark.parametrize("option", [None, "weights", "censored"])
def test_adjacent_layers_add_up(option, pareto, rng):
    columns = {"weights": rng.uniform(1, 9, 3000), "censored": rng.random(3000) < 0.05}
    given, edges = {option: columns[option]} if option else {}, [0.5, 2, 9, 80, 1e5]
    parts = [pareto.heavytail.layer(low, high - low, **given) for low, high in pairwise(edges)]
    assert sum(parts) == approx(pareto.heavytail.layer(0.5, 1e5 - 0.5, **given), rel=1e-12)


@pytest.mark.parametrize(
    "options",
    [{}, {"interval": "posterior"}, {"borrow": True}, {"dependence": "auto"}, {"xi": 0.4}],
    ids=str,
)
@pytest.mark.parametrize(("attachment", "limit"), [(1.2, 0.5), (3, 3), (60, 60), (5, np.inf)])
def test_coverage(attachment, limit, options, rng):
    law, theta = stats.pareto(2.5), 0.5 if "dependence" in options else 1
    runs = laws.columns(laws.repeating(law.rvs((200, 2000), random_state=rng), theta, rng))
    truth = recording.layer_price(law, attachment, min(limit, 1e6))
    table = runs.heavytail.layer(attachment, limit, ci=0.95, **options)
    assert_interval(table, truth, covers=0.85, length=5 if attachment == 60 else 3)


def test_its_standard_error_is_the_spread(rng):
    table = laws.columns(1 + rng.pareto(2.5, (500, 4000))).heavytail.layer(
        4, 10, k=400, ci=0.9, interval="wald"
    )
    assert table["se"].median() == approx(table["estimate"].std(), rel=0.12)


def test_the_ends(pareto, rng):
    far = pareto.heavytail.layer(3 * pareto.max(), 100, ci=0.9)
    assert 0 < far["lower"] < far["estimate"] < far["upper"] < 1
    assert limits(pareto.heavytail.layer(0.2, 0.5, ci=0.9)) == approx([0.5] * 3)
    endless = heavytail(rng.pareto(0.6, 3000)).layer(10, ci=0.9)
    assert endless[["estimate", "upper", "status"]].tolist() == [np.inf, np.inf, "infinite"]
    assert endless["lower"] > 0
    assert limits(heavytail(rng.random(3000)).layer(5, 5, ci=0.9)) == approx([0, 0, 0], abs=1e-9)
    assert pareto[:9].heavytail.layer(1.5) == approx((pareto[:9] - 1.5).clip(0).mean())
    assert pareto.heavytail.layer([5, 10], 20).index.name == "attachment"
    waits = pd.to_timedelta(pareto, unit="s").heavytail.layer(pd.Timedelta("5s"))
    assert waits.total_seconds() == approx(pareto.heavytail.layer(5), rel=1e-5)
    with pytest.raises(ValueError, match="width of the layer"):
        pareto.heavytail.layer(5, -1)


def test_a_tower_pairs_each_limit_with_its_attachment(pareto):
    attachments, limits = [2, 5, 50], [3, 45, np.inf]
    tower = pareto.heavytail.layer(attachments, limits, ci=0.9)
    for attachment, limit in zip(attachments, limits, strict=True):
        alone = pareto.heavytail.layer(attachment, limit, ci=0.9)
        assert tower.loc[attachment].tolist() == alone.tolist()
    assert tower["estimate"].sum() == approx(pareto.heavytail.layer(2))
    halves = pareto.groupby(pareto.index % 2).heavytail.layer(attachments, limits)
    assert halves[1].tolist() == approx(pareto[1::2].heavytail.layer(attachments, limits).tolist())
    along = pareto.to_xarray().heavytail.layer(attachments, limits)
    assert along.sel(attachment=5).item() == tower.loc[5, "estimate"]
    assert pareto.heavytail.layer(2, [3, 48]).loc[48] == approx(tower["estimate"].iloc[:2].sum())
    with pytest.raises(ValueError, match="3 attachments and 2 limits"):
        pareto.heavytail.layer(attachments, limits[:2])
    with pytest.raises(TypeError, match="limit must be a number too"):
        pareto.heavytail.layer([2, 5], [3, pd.Timedelta("1s")])


def test_the_danish_prices_that_the_tasks_page_quotes(danish):
    in_each_year = [166, 170, 181, 153, 163, 207, 238, 226, 210, 235, 218]
    years = danish.groupby(np.repeat(np.arange(11), in_each_year))
    by_year = (years.heavytail.layer(50, 50, borrow=True) * years.size()).mean()
    assert (by_year, danish.heavytail.layer(50, 50) * 197) == approx((29.5, 16.4), abs=0.05)
