import numpy as np
import pytest
from pytest import approx

from tests.benchmarks import laws
from tests.checks import assert_interval


@pytest.mark.parametrize("method", ["ratio", "hill"])
def test_tail_constant(method, rng):
    table = laws.columns(np.abs(rng.standard_cauchy((200, 5000)))).heavytail.tail_constant(
        method=method, ci=0.95
    )
    assert table["estimate"].median() == approx(2 / np.pi, rel=0.25)
    assert_interval(table, 2 / np.pi, covers=0.87)
