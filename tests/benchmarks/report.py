"""Prints a benchmark as the Markdown page that docs/measured/ keeps."""

import inspect
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from tailaccessor import HeavyTailWarning


def page(title, real_data=False):
    """The heading, and the command that made the page."""
    warnings.simplefilter("ignore", HeavyTailWarning)
    name = Path(sys.argv[0]).stem
    print(f"# {title}\n")
    print(f"Made by `python -m tests.benchmarks.{name} > docs/measured/{name}.md`.")
    if real_data:
        print("The real data are read from the folder that `TAILACCESSOR_DATA` names.")


def section(title, text, rows=None):
    print(f"\n## {title}\n\n{inspect.cleandoc(text)}")
    if rows is not None:
        table(rows)


def table(rows):
    frame = pd.DataFrame(rows)
    print("\n| " + " | ".join(map(str, frame.columns)) + " |")
    print("|" + "---|" * frame.shape[1])
    for row in frame.astype(object).itertuples(index=False):
        print("| " + " | ".join(map(_cell, row)) + " |")
    sys.stdout.flush()


def in_one_cell(figures, digits=2):
    return ", ".join(f"{figure:.{digits}f}" for figure in figures)


def _cell(value):
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if np.isnan(value):
        return "-"
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return (
        f"{value:.1f}"
        if abs(value) >= 10
        else f"{value:.2g}"
        if 0 < abs(value) < 0.01
        else f"{value:.3f}"
    )
