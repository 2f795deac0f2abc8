import io
import re

import pandas as pd
import pytest

CASES = {
    "thousands": (["512", "1,497", "12,000,000.5"], [512, 1497, 12_000_000.5]),
    "decimal comma": (["512", "1,5", "0,125"], [512, 1.5, 0.125]),
    "both": (["512", "1.497", "1.497,25"], [512, 1497, 1497.25]),
    "spaces": (["512", "1 497"], [512, 1497]),
    "currency": (["$5", "$1,497.50"], [5, 1497.5]),
    "unit": (["5 ms", "1,5 ms"], [5, 1.5]),
}


def advice(column):
    with pytest.raises(TypeError) as error:
        column.heavytail.mean()
    assert "coerce" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize("name", CASES)
def test_the_advice_works_and_keeps_the_tail(name):
    texts, numbers = CASES[name]
    column = pd.Series(texts[:1] * 2000 + texts)
    message = advice(column)
    code = re.search(r"pd.to_numeric\(.*\), or leave", message)[0].removesuffix(", or leave")
    assert eval(code, {"pd": pd, "column": column})[2000:].tolist() == numbers
    if arguments := re.search(r"with (\w+='.*'), or use", message):
        file = io.StringIO("\n".join(texts))
        read = pd.read_csv(file, sep=";", header=None, **eval(f"dict({arguments[1]})"))
        assert read[0].tolist() == numbers


def test_a_marker_for_missing_values():
    assert "na_values=['-']" in advice(pd.Series(["5", "-", "7"]))
    assert "pd.to_numeric," in advice(pd.Series(["5", "7"]))
