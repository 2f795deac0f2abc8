"""Each task of the manual runs alone. `.ci/run` runs this on the installed wheel too."""

import pytest

from tests.pages import TASKS, run_examples

IMPORTS, *SECTIONS = TASKS.read_text("utf-8").split("\n## ")


@pytest.mark.parametrize("task", SECTIONS, ids=lambda task: task.splitlines()[0])
def test_a_task_runs_as_written(task):
    assert run_examples(IMPORTS + task, TASKS.name) > 1
