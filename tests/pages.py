"""Runs the examples of a page of the manual."""

import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parent.parent
TASKS = ROOT / "docs" / "start" / "tasks.md"
FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def run_examples(text, title):
    """The Python blocks share their names, and any output that they show is checked."""
    names = {"__name__": "__main__"}
    blocks = re.findall(r"^```(python|pycon)\n(.*?)^```", text, re.M | re.S)
    for kind, code in blocks:
        if kind == "python":
            exec(code, names)
            continue
        test = doctest.DocTestParser().get_doctest(code, names, title, title, 0)
        assert doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed == 0
        names = test.globs
    plt.close("all")
    return len(blocks)
