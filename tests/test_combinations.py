"""The manual's table of the options that combine is true of every entry in the catalog."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest

from tailaccessor.accessor import HeavyTailAccessor
from tailaccessor.catalog import DEFAULT, REDUCTIONS
from tests.pages import ROOT
from tests.seeds import generator
from tests.test_catalog import NEEDED

_RNG, N = generator(), 450
FRAME = pd.DataFrame(
    {
        "group": np.arange(N) % 3,
        "value": _RNG.standard_t(2, N),
        "counts": _RNG.integers(1, 4, N),
        "weights": _RNG.uniform(1, 3, N),
        "censored": _RNG.random(N) < 0.02,
        "cluster": np.arange(N) % 60,
    }
)
OPTIONS = {
    "counts": {"counts": "counts"},
    "weights": {"weights": "weights"},
    "cluster": {"cluster": "cluster"},
    "censored": {"censored": "censored"},
    "cap": {"cap": 12},
    "floor": {"floor": -12},
    "borrow=True": {"borrow": True},
    'xi="pooled"': {"xi": "pooled"},
}
NOT_ON_GROUPS = ("alerts", "distribution", "observations", "observations_in_time")
RECORDED, SHARING = list(OPTIONS)[:6], list(OPTIONS)[6:]


def read_table():
    """What it promises, by the names of the call, the method and the interval."""
    text = (ROOT / "docs" / "reference" / "combinations.md").read_text("utf-8")
    header, _, *rows = (line.split("|")[1:-1] for line in re.findall(r"^\|.*", text, re.M))
    assert [cell.strip(" `") for cell in header[2:]] == list(OPTIONS)
    promised = {}
    for calls, variants, *cells in rows:
        taken = {option for option, cell in zip(OPTIONS, cells, strict=True) if "yes" in cell}
        for name in re.findall(r"`(\w+)`", calls):
            methods = REDUCTIONS[name].methods
            for variant in re.findall(r'`"(\w+)"`', variants) or [None]:
                if variants.startswith(" `interval`"):
                    promised[name, next(iter(methods)), variant] = taken
                elif variant is None or variant in methods:
                    promised[name, variant or next(iter(methods)), DEFAULT.name] = taken
    return promised


PROMISED = read_table()


def call(name, method, interval, *options):
    parameters = inspect.signature(getattr(HeavyTailAccessor, name)).parameters
    given = {"method": method, "interval": interval, "ci": 0.9}
    given = {key: value for key, value in given.items() if key in parameters}
    if "floor" in options and not REDUCTIONS[name].two_tailed:
        given["tail"] = "lower"
    for option in options:
        given |= OPTIONS[option]
    groups = FRAME.groupby("group")["value"].heavytail
    return getattr(groups, name)(**NEEDED.get(name, {}), **given)


def offered(name):
    parameters = inspect.signature(getattr(HeavyTailAccessor, name)).parameters
    return {option for option in OPTIONS if option.split("=")[0] in parameters}


@pytest.mark.parametrize("entry", PROMISED, ids="-".join)
def test_each_cell_is_true(entry):
    taken = PROMISED[entry]
    assert taken <= offered(entry[0])
    for option in offered(entry[0]) - taken:
        with pytest.raises(ValueError, match="because"):
            call(*entry, option)
    for option in taken & set(RECORDED):
        assert len(call(*entry, option)) >= 2
    # All at once, with the upper tail and with the lower.
    for sharing in taken & set(SHARING):
        for left_out in ({"floor"}, {"cap", "censored"}):
            if (entry[0], sharing) == ("compare", "borrow=True"):  # the manual says why
                left_out = left_out | {"censored"}
            assert len(call(*entry, sharing, *(taken & set(RECORDED) - left_out))) >= 2


def test_no_method_that_takes_one_of_the_options_is_left_out():
    for name, reduction in REDUCTIONS.items():
        for method in reduction.methods:
            if name not in NOT_ON_GROUPS and offered(name) - {'xi="pooled"'}:
                assert (name, method, DEFAULT.name) in PROMISED
    assert {interval for name, _, interval in PROMISED if name == "mean"} == {
        interval.name for interval in REDUCTIONS["mean"].methods["penalized"].estimators
    }
