"""Advice on turning text into numbers.

It never suggests errors="coerce": that drops "1,497" and keeps "497", and so removes the tail.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

_EXAMINED = 100_000  # values, spread over the column; the large ones with separators are rare
_NUMBER = r"\(?[-+\u2212\u2013]?[^\w\s.,+-]?\s?[-+]?\d[\d.,' \u00a0]*[^\d.,]{0,5}"
_UNIT = r"[^\d.,' \u00a0eE()\u2212\u2013+-]"
# Other ways to write a negative number, each with the step that makes it a plain minus.
_NEGATIVES = (
    (r"[\u2212\u2013]", ".str.replace('\u2212', '-').str.replace('\u2013', '-')"),
    (r"\(.*\)", ".str.replace('(', '-').str.replace(')', '')"),
    (r"\d.*-$", r".str.replace(r'^(.*)-$', r'-\1', regex=True)"),
)
# Each way to write numbers: a value that can only be written so, the arguments of read_csv, and
# the same as a step on text.
_STYLES = (
    (
        r"\d\.\d{3}(?:,|\.\d{3})",
        "thousands='.', decimal=','",
        ".str.replace('.', '').str.replace(',', '.')",
    ),
    (r",(?:\d{1,2}|\d{4,})(?![\d,.])|(?<!\d)0,\d", "decimal=','", ".str.replace(',', '.')"),
    (r"\d,\d", "thousands=','", ".str.replace(',', '')"),
    (
        r"\d[' \u00a0]\d{3}",
        "thousands= set to the separator",
        r".str.replace(r'[^\d.eE+-]', '', regex=True)",
    ),
)


def text_advice(values: Any) -> tuple[Any, str]:
    """Describe a value that is no number, if there is one, and how to convert the column."""
    examined = list(np.asarray(values, dtype=object)[:: len(values) // _EXAMINED + 1])
    awkward = pd.Series([one for one in examined if isinstance(one, str) and not _parses(one)])
    if awkward.empty:
        return next(iter(examined), None), "Convert it with pd.to_numeric"
    numbers = awkward[[bool(re.fullmatch(_NUMBER, one.strip())) for one in awkward]]
    if numbers.empty:
        marker = awkward.iloc[0]
        return marker, (
            f"If that marks a missing value, read the file with na_values=[{marker!r}], or use "
            f".replace({marker!r}, None) before pd.to_numeric"
        )
    example, arguments, steps = numbers.iloc[0], None, ""
    for pattern, style, step in _STYLES:
        found = [one for one in numbers if re.search(pattern, one)]
        if found:
            example, arguments, steps = found[0], style, step
            break
    signs = ""
    for pattern, step in _NEGATIVES:
        if found := [one for one in numbers if re.search(pattern, one.strip())]:
            example, arguments, signs = found[0], None, signs + step
    if any(re.search(_UNIT, one) for one in numbers):
        strip = r".str.replace(r'[^\d.,+-]', '', regex=True)"
        return example, f"If all have the same unit, use pd.to_numeric(column{signs}{strip}{steps})"
    reading = f"Read the file with {arguments}, or use" if arguments else "Use"
    return example, f"{reading} pd.to_numeric(column{signs}{steps})"


def _parses(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
