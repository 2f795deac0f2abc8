import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import seaborn as sns
from pytest import approx

import tailaccessor


def test_any_array(pareto):
    gapped = pareto.where(pareto.index > 9)
    for values in (
        gapped.tolist(),
        gapped.to_numpy(),
        np.ma.masked_array(pareto, pareto.index <= 9),
        pl.Series(gapped.to_numpy(), nan_to_null=True),
        gapped.to_xarray(),
        gapped.astype("Float64").array,
    ):
        assert tailaccessor.mean(values) == approx(gapped.heavytail.mean())
        assert tailaccessor.tail_index(values, k=99) == approx(gapped.heavytail.tail_index(k=99))
        assert tailaccessor.quantile(values, 0.999) == approx(gapped.heavytail.quantile(0.999))
    for values in (3.0, np.ones((40, 2))):
        with pytest.raises(ValueError, match="one column"):
            tailaccessor.mean(values)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")
def test_in_pandas_and_seaborn(pareto):
    frame = pareto.to_frame().assign(key=np.tile(["a", "b"], 1500))
    groups, mean = frame.groupby("key"), tailaccessor.mean
    table = groups["size"].heavytail.mean(ci=0.95, interval="posterior")
    for found in (
        groups.agg(mean),
        groups.transform(mean)[:2],
        frame.pivot_table("size", "key", aggfunc=mean),
    ):
        assert found["size"].tolist() == approx(table["estimate"].tolist())
    assert pareto.agg(mean) == pareto.heavytail.mean()
    ax = sns.barplot(frame, x="key", y="size", estimator=mean, errorbar=tailaccessor.mean_interval)
    plt.close(ax.figure)
    assert [bar.get_height() for bar in ax.patches] == approx(table["estimate"].tolist())
    assert ax.lines[0].get_ydata() == approx(table.loc["a", ["lower", "upper"]].tolist())


def test_results_can_be_rounded_and_are_stored_as_plain_text(pareto):
    for result in (pareto.heavytail.mean(ci=0.95), pareto.heavytail.describe()):
        assert b"tailaccessor" not in pickle.dumps(result)
        if int(pd.__version__.split(".")[0]) >= 3:  # earlier versions cannot round objects
            rounded = result.round(1)
            assert rounded[["lower", "status"]].tolist() == [
                round(result["lower"], 1),
                result["status"],
            ]


def test_describe_skips_what_is_no_number(pareto):
    frame = pareto.to_frame().assign(name="a", when=pd.Timestamp(0), key=pareto.index % 2)
    assert frame.heavytail.describe().index.tolist() == ["size", "key"]
    assert frame.groupby("key").heavytail.describe().columns.unique(0).tolist() == ["size"]
    with pytest.raises(TypeError, match="not real numbers"):
        frame[["name"]].heavytail.describe()
    with pytest.raises(TypeError, match=r"use \.heavytail\.sum"):
        pareto.heavytail.total()
