"""Files that each release really wrote open whole. store.py says how they were made."""

import json
import pickle
import pickletools
from functools import partial

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from tailaccessor import LearnedTail
from tests.release import calls_third, record, store
from tests.release.test_release import roughly

RELEASES = pytest.mark.parametrize("release", record.CALLS)


@pytest.fixture(scope="module")
def today():
    return store.results() | store.models()


def read(release, name):
    reader = {"pkl": pd.read_pickle, "parquet": pd.read_parquet, "nc": xr.load_dataset}
    return reader[name.split(".")[1]](store.FOLDER / release / name)


@RELEASES
@pytest.mark.parametrize("name", ["fields.pkl", "table.pkl", "table.parquet", "grid.pkl"])
def test_fields_keep_their_names_numbers_and_statuses(release, name, today):
    stored, fresh = read(release, name), today[name.split(".")[0]]
    assert record.describe(stored) == roughly(record.describe(fresh), 1e-6)


@RELEASES
def test_netcdf_keeps_the_meaning_of_its_codes(release, today):
    stored = read(release, "grid.nc")
    xr.testing.assert_allclose(stored, today["grid"])
    meanings = stored["status"].attrs["flag_meanings"]
    assert today["grid"]["status"].attrs["flag_meanings"].startswith(meanings)


@RELEASES
def test_an_order_opens_in_the_units_of_its_data(release, today):
    stored, fresh = read(release, "order.pkl"), today["order"]
    assert (stored.order, stored.acf_cutoff) == (fresh.order, fresh.acf_cutoff)
    assert stored.table["criterion"].iloc[0] == approx(fresh.table["criterion"].iloc[0], abs=0.05)
    # The first release had an optimiser of its own, which stopped a little elsewhere.
    assert (abs(stored.results.params - fresh.results.params) < 0.1 * fresh.results.bse).all()
    assert stored.results.nobs == fresh.results.nobs
    forecasts = [order.forecast(3, ci=0.9) for order in (stored, fresh)]
    assert forecasts[0].to_numpy() == approx(forecasts[1].to_numpy(), rel=1e-3)
    assert forecasts[0].index.tolist() == forecasts[1].index.tolist()
    assert stored.model.forecast(2).tolist() == approx(fresh.model.forecast(2).tolist(), rel=1e-3)
    assert f"(p, q) = {fresh.order}" in repr(stored)
    assert len(stored.plot()) == 3
    plt.close("all")


@RELEASES
def test_an_order_opens_with_statsmodels_objects_in_it(release):
    fresh = store.SERIES[:60].heavytail.arma_order(max_ar=1, max_ma=0)
    found = read(release, "used_order.pkl").results.params
    assert (abs(found - fresh.results.params) < 0.1 * fresh.results.bse).all()


@RELEASES
def test_an_old_order_is_converted_once_however_often_it_is_stored(release):
    old = read(release, "order.pkl")
    again = pickle.loads(pickle.dumps(old))
    assert again.results.params.tolist() == old.results.params.tolist()
    pd.testing.assert_frame_equal(again.table, old.table)


@pytest.mark.parametrize("name", ["tail.json", "tail.pkl"])
def test_a_learned_tail_opens_and_gives_the_same_results(name, today):
    path = store.FOLDER / "third" / name
    stored = read("third", name) if name == "tail.pkl" else LearnedTail.from_json(path.read_text())
    assert json.loads(stored.to_json()) == json.loads(path.with_name("tail.json").read_text())
    later = calls_third.live[["ms", "gain"]].iloc[-700:].heavytail
    for call in (later.mean, partial(later.quantile, 0.999)):
        found, fresh = (
            record.describe(call(ci=0.9, borrow=one)) for one in (stored, today["tail"])
        )
        assert found == roughly(fresh, 1e-6)


@pytest.mark.parametrize("name", ["distribution", "rounded_distribution"])
def test_a_distribution_opens_whole(name, today):
    stored, fresh = read("third", f"{name}.pkl"), today[name]
    assert record.describe(stored.tails) == roughly(record.describe(fresh.tails), 1e-6)
    for method, arguments in {"ppf": [1e-4, 0.4, 0.9999], "sf": [-9, 1, 30]}.items():
        assert getattr(stored, method)(arguments) == approx(getattr(fresh, method)(arguments))
    assert stored.rvs(500, random_state=1) == approx(fresh.rvs(500, random_state=1))
    assert (stored.mean(), stored.std()) == approx((fresh.mean(), fresh.std()))


def test_a_table_of_alerts_opens(today):
    stored = read("third", "alerts.pkl")
    assert record.describe(stored) == roughly(record.describe(today["alerts"]), 1e-6)


def test_an_order_names_nothing_of_ours_but_its_class(today):
    assert today["order"].results.nobs == today["order"].model.nobs - 2
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(today["order"]))]
    ours = [word for word in words if str(word).startswith(("tailaccessor", "statsmodels"))]
    assert ours == ["tailaccessor.timeseries.arma_result"]


def test_an_old_order_with_absent_rows_still_counts_them_as_consecutive():
    order = store.SERIES.reset_index(drop=True).heavytail.arma_order(max_ar=1, max_ma=0)
    uneven = store.SERIES.set_axis(pd.date_range("2024", periods=151).delete(9))
    state = order.__getstate__() | {"format": 3, "series": uneven, "parts": None}
    old = object.__new__(type(order))
    old.__setstate__(state)
    pd.testing.assert_series_equal(old.forecast(3), order.forecast(3))
    assert old.results.resid.index.equals(uneven.index)


def test_an_order_from_a_later_release_says_so(today):
    order = today["order"]
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        order.__setstate__(order.__getstate__() | {"format": 99})


def test_a_pickle_that_names_the_class_of_the_status_opens():
    assert pickle.loads(b"ctailaccessor.hosts.pandas.whole\n_Status\n(Vok\ntR.") == "ok"
