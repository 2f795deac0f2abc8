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
