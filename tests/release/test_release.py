"""Programs written for any release keep their containers, labels and numbers."""

import json
from pathlib import Path

import pytest

from tailaccessor import heavytail
from tests.release import record
from tests.release.calls import cube

PINS = {
    release: json.loads(Path(__file__).with_name(f"pins_{release}.json").read_text())
    for release in record.CALLS
}
CALLS = [(release, call) for release, calls in record.CALLS.items() for call in calls]
SIGNATURES = [(release, name) for release, pins in PINS.items() for name in pins["signatures"]]


def roughly(pinned, rel):
    """The same structure, in which floats compare within rounding."""
    if isinstance(pinned, dict):
        return {key: roughly(value, rel) for key, value in pinned.items()}
    if isinstance(pinned, list):
        return [roughly(value, rel) for value in pinned]
    return pytest.approx(pinned, rel=rel, abs=1e-12) if isinstance(pinned, float) else pinned


@pytest.mark.parametrize(("release", "call"), CALLS)
def test_a_released_call(release, call):
    # An optimiser stops at a slightly different point in each version of SciPy.
    rel = 1e-3 if "arma_order" in call or call.startswith("order.") else 1e-5
    assert record.outcome(call) == roughly(PINS[release][call], rel)


@pytest.mark.parametrize(("release", "name"), SIGNATURES)
def test_a_released_signature(release, name):
    released, today = PINS[release]["signatures"][name], record.signatures()[name]
    if name == "quantile":  # "upper" was wrong for a small q, and "auto" is the same for any other
        released = [one.replace("tail='upper'", "tail='auto'") for one in released]
    positional = [parameter for parameter in released if not parameter.startswith("*")]
    assert today[: len(positional)] == positional
    assert set(released) <= set(today)
    assert all("=" in parameter for parameter in set(today) - set(released))


def test_every_released_function_is_called():
    for _, name in SIGNATURES:
        method = name if name.startswith("plot.") else name.split(".")[-1]
        assert any(f".{method}(" in call for _, call in CALLS), name


def test_stored_status_codes_keep_their_meaning():
    flags = heavytail(cube).mean(ci=0.9)["status"].attrs
    meanings = dict(zip(flags["flag_values"], flags["flag_meanings"].split(), strict=True))
    assert " ".join(meanings[code] for code in range(9)) == (
        "ok light infinite poor_fit too_few empty not_finite at_bound not_positive"
    )
