import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tests.simulation import laws


def test_each_row_is_the_call_at_that_point(pareto):
    accessor = pareto.heavytail
    calls = {
        "mean": ({}, lambda k: accessor.mean(k=k, ci=0.95)["upper"]),
        "shape": ({}, lambda k: accessor.fit(k=k, ci=0.95)["xi_upper"]),
        "scale": ({}, lambda k: accessor.fit(k=k, ci=0.95)["scale_upper"]),
        "tail_index": (
            {"method": "hill"},
            lambda k: accessor.tail_index(method="hill", k=k, ci=0.95)["upper"],
        ),
        "quantile": ({"q": 0.999}, lambda k: accessor.quantile(0.999, k=k, ci=0.95)["upper"]),
    }
    for of, (options, upper) in calls.items():
        table = accessor.stability(of=of, **options)
        assert len(table) == 30
        assert table["upper"].iloc[[3, 20]].tolist() == approx(
            [upper(k) for k in table.index[[3, 20]]]
        )


def test_mean_excess(pareto):
    excess = pareto[pareto > 5] - 5
    row = pareto.heavytail.stability("mean_excess", threshold=[2, 5]).loc[5]
    assert (row["estimate"], row["upper"]) == approx(
        (excess.mean(), excess.mean() + 1.959964 * stats.sem(excess))
    )
    assert (-pareto).heavytail.stability("mean_excess", threshold=[-5], tail="lower")["estimate"][
        -5
    ] == approx(excess.mean())


def test_block_sizes_and_lags(pareto, rng):
    blocks = pareto.to_xarray().heavytail.stability("tail_index", method="srcen")
    assert blocks["estimate"].sel(block=7).item() == approx(
        pareto.heavytail.tail_index(method="srcen", block=7)
    )
    lags = heavytail(laws.arma(rng.normal(size=50_000), ma=[1, 1])).stability(
        "long_run_variance", lags=[0, 2, 5]
    )
    assert lags["estimate"].to_numpy() == approx(np.array([3, 9, 9]), rel=0.06)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"of": "median"}, "'mean', 'shape'"),
        ({"of": "quantile"}, "q=0.999"),
        ({"of": "tail_index", "method": "ms"}, "nothing to vary"),
    ],
)
def test_mistakes(options, words, pareto):
    with pytest.raises(ValueError, match=words):
        pareto.heavytail.stability(**options)


def test_the_modified_scale_of_a_gpd_is_constant():
    values = stats.genpareto.ppf((np.arange(20_000) + 0.5) / 20_000, 0.4, scale=3)
    table = heavytail(values).stability("scale", threshold=[1, 5, 10])
    assert table["modified_scale"].to_numpy() == approx(3, rel=0.02)


@pytest.mark.parametrize("option", [{"k": 100}, {"threshold": "ks"}, {"threshold": 5}], ids=str)
def test_a_single_value_gives_one_row(option, pareto):
    table = pareto.heavytail.stability(**option)
    assert table["estimate"].tolist() == approx([pareto.heavytail.mean(**option)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"xi": "pooled"}, "xi='pooled' needs groups"),
        ({"of": "quantile", "q": [0.9, 0.99]}, "q as a single"),
        ({"of": "long_run_variance", "dependence": 3}, "not dependence="),
        ({"k": [50, 99], "threshold": "ks"}, "threshold and k each place"),
    ],
)
def test_what_it_cannot_honour_is_refused_by_name(options, message, pareto):
    with pytest.raises(ValueError, match=message):
        pareto.heavytail.stability(**options)


@pytest.mark.parametrize("of", ["mean", "shape", "tail_index", "mean_excess"])
def test_counts_give_the_table_of_the_repeated_rows(of, pareto, rng):
    counts, fields = rng.integers(1, 4, 3000), ["estimate", "lower", "upper"]
    repeated = pareto.repeat(counts).heavytail.stability(of, threshold=[3, 6])[fields]
    table = pareto.heavytail.stability(of, threshold=[3, 6], counts=counts)
    assert table[fields].to_numpy() == pytest.approx(repeated.to_numpy(), rel=1e-4)
    both = (
        pd.DataFrame({"a": 2 * pareto, "b": pareto}).rename_axis("row").to_xarray().to_dataarray()
    )
    cells = both.heavytail.stability(of, "row", threshold=[3, 6], counts=counts)
    assert cells["estimate"].sel(variable="b").values == pytest.approx(table["estimate"].to_numpy())


@pytest.mark.parametrize("option", ["weights", "cluster"])
def test_the_error_of_a_mean_excess_allows_for_the_design(option, rng):
    def row():
        values = pd.Series(rng.exponential(1, 400).repeat(3 if option == "cluster" else 1))
        column = values.index // 3 if option == "cluster" else rng.lognormal(0, 0.8, 400)
        return values.heavytail.stability("mean_excess", threshold=[1], **{option: column}).iloc[0]

    table = pd.DataFrame([row() for _ in range(200)])
    assert table["estimate"].mean() == pytest.approx(1, abs=0.04)
    error = (table["upper"] - table["lower"]).mean() / 3.92
    assert error == pytest.approx(table["estimate"].std(), rel=0.22)
