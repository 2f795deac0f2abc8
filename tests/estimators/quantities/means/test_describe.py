from pytest import approx

from tests.checks import limits


def test_describe(pareto):
    summary, mean = pareto.heavytail.describe(), pareto.heavytail.mean(ci=0.95)
    assert limits(summary) == approx(limits(mean))
    assert summary[["n", "sample_mean", "tail_index", "top_share"]].tolist() == approx(
        [
            3000,
            pareto.mean(),
            pareto.heavytail.tail_index(),
            pareto.nlargest(30).sum() / pareto.sum(),
        ]
    )
    assert (-pareto).heavytail.describe()["tail_index"] == approx(summary["tail_index"])


def test_the_index_follows_the_options(pareto):
    for series, options, own in (
        (pareto, {"tail_fraction": 0.6}, {"tail_fraction": 0.6}),
        (-pareto, {"threshold": -5, "tail": "lower"}, {"threshold": 5}),
    ):
        index = series.heavytail.describe(**options)["tail_index"]
        assert index == approx(pareto.heavytail.tail_index(**own))


def test_a_cap_leaves_the_plain_figures_plain(pareto):
    capped, plain = pareto.heavytail.describe(cap=20), ["sample_mean", "top_share"]
    assert capped[plain].tolist() == approx(pareto.heavytail.describe()[plain].tolist())
    assert capped["tail_index"] == approx(pareto.heavytail.tail_index(method="gpd", cap=20))
