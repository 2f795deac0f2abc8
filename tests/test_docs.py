"""Every example runs: in the docstrings, the README and the manual."""

import doctest
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tailaccessor
from tailaccessor.accessor import HeavyTailAccessor, PlotAccessor
from tailaccessor.catalog import REDUCTIONS
from tests.pages import FLAGS, ROOT, TASKS, run_examples

MODULES = [
    "tailaccessor.accessor",
    "tailaccessor.datasets",
    "tailaccessor.distribution",
    "tailaccessor.functions",
    "tailaccessor.core.status",
    "tailaccessor.engine.learned_tail",
    "tailaccessor.timeseries.arma_result",
    *(
        module.name
        for module in pkgutil.iter_modules(tailaccessor.accessor.__path__, "tailaccessor.accessor.")
    ),
]
PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/[a-z]*/*.md")])]
WITH_EXAMPLES = [page for page in PAGES if "```py" in page.read_text("utf-8") and page != TASKS]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def headings(page):
    return re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    names = {"np": np, "pd": pd, "tailaccessor": tailaccessor}
    assert (
        doctest.testmod(importlib.import_module(name), extraglobs=names, optionflags=FLAGS).failed
        == 0
    )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(one, marks=[pytest.mark.slow] * (one.name == "dask.md"))
        for one in WITH_EXAMPLES
    ],
    ids=name_of,
)
def test_pages(page):
    assert run_examples(page.read_text("utf-8"), page.name)


def test_links_lead_to_files_and_sections_that_exist():
    """Sphinx checks neither the README nor how a link reads in the repository."""
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            titles = headings(target) if anchor and target.exists() else []
            anchors = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in titles]
            if not target.exists() or anchor not in ["", *anchors]:
                broken.append((name_of(page), path, anchor))
    assert not broken


def test_the_pages_are_short():
    words = {name_of(page): len(page.read_text("utf-8").split()) for page in PAGES}
    assert words["README.md"] <= 700
    assert not [name for name, count in words.items() if count > 2000 and "measured" not in name]


def test_each_measured_page_names_its_command():
    pages = [page for page in ROOT.glob("docs/measured/*.md") if page.stem != "index"]
    assert pages
    for page in pages:
        assert (ROOT / "tests" / "benchmarks" / f"{page.stem}.py").exists()
        assert f"python -m tests.benchmarks.{page.stem} >" in page.read_text("utf-8")


@pytest.mark.parametrize("owner", [HeavyTailAccessor, PlotAccessor])
def test_every_method_is_in_the_reference_with_its_options_and_an_example(owner):
    reference = (ROOT / "docs" / "api.rst").read_text("utf-8")
    for name, method in inspect.getmembers(owner, inspect.isfunction):
        if not name.startswith("_"):
            path = r"\.plot" if owner is PlotAccessor else r"(\.heavytail|Accessor)"
            assert re.search(rf"{path}\.{name}\n", reference)
            assert ">>>" in method.__doc__
            assert "See Also" in method.__doc__
            assert ":doc:" in method.__doc__
            parameters = method.__doc__.split("See Also")[0]
            for option in list(inspect.signature(method).parameters)[1:]:
                entries = re.findall(rf"^\**(\w+, )*{option}(, \w+)* : ", parameters, re.M)
                assert len(entries) == 1, (name, option)


@pytest.mark.parametrize("name", ["layer", "tail_index", "tail_constant", "mean", "total", "cov"])
def test_a_page_names_the_intervals_of_its_own_method(name):
    text = getattr(HeavyTailAccessor, name).__doc__
    entry = re.search(r"^interval : .*\n(    .*\n)+", text, re.M)[0]
    offered = {
        one.name for method in REDUCTIONS[name].methods.values() for one in method.estimators
    }
    assert set(re.findall(r'"(\w+)"', entry)) == offered


def test_the_architecture_names_only_files_that_exist():
    named = re.findall(
        r"`([\w/]+(?:\.py|/))`", (ROOT / "docs" / "architecture.md").read_text("utf-8")
    )
    paths = [one for top in ("tailaccessor", "tests", "docs") for one in (ROOT / top).rglob("*")]
    known = [f"{one.as_posix()}{'/' * one.is_dir()}" for one in [*paths, ROOT / "tests"]]
    assert named
    assert not [name for name in named if not any(one.endswith(f"/{name}") for one in known)]


def test_the_source_points_only_to_pages_and_sections_that_exist():
    source = " ".join(one.read_text("utf-8") for one in (ROOT / "tailaccessor").rglob("*.py"))
    source = " ".join(source.replace("#", " ").split())
    assert all((ROOT / page).exists() for page in re.findall(r"docs/[\w/]+\.md", source))
    sections = re.findall(r'"([^"]+)" in (docs/methods/\w+\.md)', source)
    assert sections
    assert not [(title, page) for title, page in sections if title not in headings(ROOT / page)]


def test_quickstart():
    printed = subprocess.check_output([sys.executable, ROOT / "docs" / "quickstart.py"], text=True)
    ours, usual = map(int, re.findall(r"held the truth in +(\d+)%", printed))
    assert ours >= 93 > usual


def test_heavy_packages_are_not_imported_early():
    code = "import sys, tailaccessor; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"statsmodels", "matplotlib", "dask.dataframe", "scipy.stats"} & set(loaded)
