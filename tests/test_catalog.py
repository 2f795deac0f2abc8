import numpy as np
import pytest

from tailaccessor.catalog import REDUCTIONS
from tailaccessor.engine.requests.parsing import make_request
from tailaccessor.samples.sample import Role, Sample

NEEDED = {
    "quantile": {"q": 0.999},
    "return_level": {"period": 1000},
    "expected_shortfall": {"q": 0.999},
    "exceedance_probability": {"x": 50},
    "sample_size": {"lift": 0.1, "power": 0.8, "alpha": 0.05},
    "return_period": {"x": 50},
    "layer": {"attachment": 5},
    "moment_test": {"order": 1},
}
ENTRIES = [
    (name, method, interval.name)
    for name, reduction in REDUCTIONS.items()
    for method, entry in reduction.methods.items()
    for interval in entry.estimators
]


@pytest.mark.parametrize(("name", "method", "interval"), ENTRIES)
def test_an_entry_declares_the_standard_error_that_it_gives(name, method, interval, pareto):
    given = {"method": method, "interval": interval, "ci": 0.9, **NEEDED.get(name, {})}
    request = make_request(name, given)
    sample = Sample(pareto.to_numpy()[None, :], columns={Role.X: np.linspace([1], [2], 3000).T})
    with np.errstate(all="ignore"):
        fields = request.estimator(sample, request.options).fields()
    assert "se" in fields or "se" not in request.fields
    assert all(np.shape(values) == (1,) for values in fields.values())
