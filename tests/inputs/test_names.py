"""Which column names a table's areas, sites or sources."""

import numpy as np
import pandas as pd
import pytest

from stancp.inputs.tables.names import find_names

TOWNS = ["Ash", "Doña Ana", "Elm"]


@pytest.mark.parametrize(
    ("columns", "options", "expected"),
    [
        ({"code": ["E01", "E02", "E03"], "seat": TOWNS}, {}, TOWNS),
        ({"officer": ["Kay", "Lee", "Max"], "NAME_2": TOWNS}, {}, TOWNS),
        ({"fips": [1, 2, 3], "county": ["Ash", None, "Elm"]}, {"ids": "fips"}, ["Ash", "", "Elm"]),
        ({"county": ["Ash", "Ash", "Elm"]}, {}, ["Ash", "Ash", "Elm"]),
        ({"kind": ["urban", "urban", "rural"]}, {}, []),
        ({"id": TOWNS, "seat": ["Kay", "Lee", "Max"]}, {"ids": "id"}, []),
        ({"id": ["007", "008", "009"], "opened": ["1 May 2001", "2 May 2001", "3 May 2001"]}, {}, []),
        ({"shape": ["POINT (0 1)", "POINT (0 2)", "POINT (0 3)"]}, {}, []),
        ({"patient_name": TOWNS}, {"of_people": True}, []),
        ({"name": TOWNS, "village": ["Oak", "Yew", "Oak"]}, {"unit": np.array([1, 0, 1])}, ["Yew", "Oak"]),
    ],
)
def test_the_column_that_names_them(columns, options, expected):
    assert find_names(pd.DataFrame(columns), **options) == expected


def test_an_index_names_them_too():
    assert find_names(pd.DataFrame({"x": [1, 2, 3]}, TOWNS)) == TOWNS
