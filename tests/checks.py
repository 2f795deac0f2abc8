"""Checks that many tests share."""

import warnings

import dask
import numpy as np
import pytest
from pytest import approx

from tailaccessor import HeavyTailWarning
from tests.simulation import laws


def limits(result):
    return result[["estimate", "lower", "upper"]].to_numpy(float)


def limits_of(table, name):
    """A further field and its limits, under the usual names."""
    return {"estimate": table[name], **{end: table[f"{name}_{end}"] for end in ("lower", "upper")}}


def assert_interval(table, truth, *, covers, length=1.5, finite=0.5):
    """The 95% limits of many runs hold the truth, and are no wider than they need to be.

    The median width is at most ``length`` times the range of the central 95% of the estimates'
    errors. Where limits are often infinite, the narrowest share ``finite`` stands in for the
    narrower half, or None for no share. The shorter arm must be that short in any case.
    """
    assert laws.coverage(table, truth) >= covers
    estimate, lower, upper = (np.asarray(table[name]) for name in ("estimate", "lower", "upper"))
    known = np.isfinite(estimate)
    assert known.mean() > 0.8
    allowed = length * np.ptp(np.quantile((estimate - np.asarray(truth))[known], [0.025, 0.975]))
    down, up = estimate[known] - lower[known], upper[known] - estimate[known]
    assert np.median(np.minimum(down, up)) <= allowed / 2
    assert finite is None or np.quantile(down + up, finite, method="lower") <= allowed


def assert_same(left, right, rel=1e-6, within=1e-12):
    assert left["status"] == right["status"]
    assert left.drop("status").tolist() == approx(
        right.drop("status").tolist(), rel=rel, abs=within, nan_ok=True
    )


def no_compute():
    def refuse(*_, **__):
        raise AssertionError("dask computed before it was asked to")

    return dask.config.set(scheduler=refuse)


def silently(call):
    """The result of a call that must give none of our warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", HeavyTailWarning)
        return call()


def with_warning(pattern, call):
    """The result of a call that must give exactly one, which matches ``pattern``."""
    with pytest.warns(HeavyTailWarning, match=pattern) as caught:
        result = call()
    assert sum(one.category is HeavyTailWarning for one in caught) == 1
    return result
