import inspect
import re

import jedi
import pytest

from tailaccessor import HeavyTailAccessor
from tailaccessor.accessor.base import _Options
from tests.pages import ROOT

PROGRAM = """
from tailaccessor import heavytail
x = [1.0, 2.0]
heavytail(x).mean(ci=0.95, threshold=1)["upper"]
heavytail(x).mean(threshold=1) + 1.0
heavytail(x).mean(ci=0.95, treshold=1)
heavytail(x).mean(treshold=1)
heavytail(x).quantile(0.99, ci=0.95, interval="profle")
"""


@pytest.mark.slow
def test_mypy_rejects_a_misspelt_option(monkeypatch, tmp_path):
    mypy = pytest.importorskip("mypy.api")
    monkeypatch.chdir(ROOT)  # for the project's settings, and the cache of its last check
    (tmp_path / "program.py").write_text(PROGRAM)
    report = mypy.run([str(tmp_path / "program.py")])[0]
    errors = set(re.findall(r"program\.py:(\d+): error:", report))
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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mean", "describe"])
def test_an_editor_completes_the_keywords(name):
    code = f"from tailaccessor import heavytail\nheavytail([1.0]).{name}(thr"
    completions = jedi.Script(code, project=jedi.Project(ROOT)).complete()
    assert [one.name for one in completions] == ["threshold="]
