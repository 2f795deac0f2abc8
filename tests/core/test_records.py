import numpy as np
import pytest

from tailaccessor.core.results import MomentTest, Result
from tailaccessor.samples.sample import Role, Sample


def test_a_misspelt_field_fails():
    with pytest.raises(TypeError, match="treshold"):
        Result(treshold=np.ones(1))


def test_only_the_fields_that_were_set_are_given():
    assert list(Result(xi=np.ones(1)).extended(MomentTest).fields()) == ["xi"]


def test_columns_follow_the_values_through_the_sort_and_a_choice_of_rows():
    values = np.array([[2, np.nan, 5, 2], [1, 3, 2, 4.0]])
    places = np.arange(8.0).reshape(2, 4)
    sample = Sample(values, columns={Role.TIME: places, Role.X: -places})
    assert sample.descending_columns[Role.TIME].tolist() == [[2, 0, 3, 1], [7, 5, 6, 4]]
    second = sample.take(np.array([False, True])).mirrored
    assert second.descending_columns[Role.X].tolist() == [[-4, -6, -5, -7]]
