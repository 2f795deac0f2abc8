import inspect

import pytest

from tailaccessor import HeavyTailAccessor
from tailaccessor.accessor.base import _Options

PROGRAM = """
from tailaccessor import heavytail
x = [1.0, 2.0]
heavytail(x).mean(ci=0.95, threshold=1)["upper"]
heavytail(x).mean(threshold=1) + 1.0
heavytail(x).mean(ci=0.95, treshold=1)
heavytail(x).mean(treshold=1)
heavytail(x).quantile(0.99, ci=0.95, interval="profle")
"""


def test_mypy_rejects_a_misspelt_option(tmp_path):
    mypy = pytest.importorskip("mypy.api")
    options = ["--config-file=", "--cache-dir", str(tmp_path), "--follow-imports=silent"]
    report = mypy.run([*options, "-c", PROGRAM])[0]
    errors = {line.split(":")[1] for line in report.splitlines() if ": error:" in line}
    assert errors == {"6", "7", "8"}


@pytest.mark.parametrize(
    "name",
    [
        *("mean", "pot_mean", "tail_index", "tail_constant", "quantile", "return_level"),
        *("expected_shortfall", "exceedance_probability", "extremal_index"),
        *("sum", "layer", "return_period"),
    ],
)
def test_the_overloads_know_every_option(name):
    options = set(inspect.signature(getattr(HeavyTailAccessor, name)).parameters)
    assert options - {"self", "ci"} <= set(_Options.__annotations__)
