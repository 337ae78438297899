"""A sum of columns is coded without formulaic, and just as with it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxcost.data.formula import model_matrix
from jaxcost.data.plain_formulas import PlainSum, added_columns

TABLE = pd.DataFrame(
    {
        "x": [0.5, 2, -1, 4, 3, 3],
        "n": np.array([1, 5, 2, 200, 3, 1], np.uint8),
        "flag": [True, False, True, True, False, False],
        "text": ["b", "a c", "C", "b", "C", "a c"],
        "ranked": pd.Categorical(list("hlmlhm"), list("zlmh"), ordered=True),
        "code": pd.Categorical([10, 2, 2, 7, 10, 7]),
        "nullable": pd.array([1, 2, 3, 4, 5, 7], "Int64"),
        "center": [1.0, 0, 0, 2, 1, 5],
    },
    index=[5, 5, 1, 0, 9, 2],
)


@pytest.mark.parametrize(
    "formula", ["1", *TABLE, " text+x + 1 + text + ranked ", " + ".join(reversed(TABLE.columns))]
)
def test_both_ways_give_the_same_coding(formula):
    (ours, plain), (theirs, general) = (model_matrix(TABLE, x) for x in (formula, f"({formula})"))
    assert isinstance(plain.spec, PlainSum)
    assert not isinstance(general.spec, PlainSum)
    assert_array_equal(ours, theirs, strict=True)
    for field in ("names", "terms", "columns", "levels", "types", "warnings"):
        assert repr(getattr(plain, field)) == repr(getattr(general, field))
    assert plain.term_columns() == general.term_columns()
    assert plain.learnt_factors() == general.learnt_factors()
    assert_array_equal(plain.profiles(TABLE[3:5]), theirs[3:5])


@pytest.mark.parametrize("formula", ["", "x +", "x - 1", "0", "x:n", "x.y", "x n", "class", "2", 3])
def test_anything_else_is_left_to_formulaic(formula):
    assert added_columns(formula) is None
